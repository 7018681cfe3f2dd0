package netmodel

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

// maxRTT is the largest round-trip time that a matrix may give, in milliseconds.
const maxRTT = 60_000

// Read takes the round-trip times from a square table of milliseconds, whose
// cells are parted by commas, semicolons, tabs or spaces. It may have a heading
// and a first column of names. The network has a node for each row, or for the
// first c.Nodes rows if that is set.
func Read(path string, c Config) (*Network, textfile.Summary, error) {
	f, err := textfile.Open(path)
	if err != nil {
		return nil, textfile.Summary{}, err
	}
	defer func() { _ = f.Close() }()
	return parseMatrix(path, f, c)
}

func parseMatrix(name string, r io.Reader, c Config) (*Network, textfile.Summary, error) {
	in := bufio.NewReaderSize(r, sampleSize)
	sample, _ := in.Peek(sampleSize) // Scan meets any failure again.
	t := table{separator: separatorOf(string(sample))}
	summary, err := textfile.Scan(name, in, t.addLine)
	if err != nil {
		return nil, summary, err
	}
	rows := t.withoutLabels()
	switch {
	case len(rows) == 0:
		return nil, summary, fmt.Errorf("%s: there are no round-trip times: give a row of milliseconds for each node", name)
	case len(rows) != len(rows[0]) && summary.Skipped > 0:
		return nil, summary, fmt.Errorf("%s:%d: %w", name, summary.FirstSkipped, summary.Cause)
	case len(rows) != len(rows[0]):
		return nil, summary, fmt.Errorf("%s: the table has %d rows of %d times: it must be square, with a row and a column for each node; the first row was taken to be %.40q, so put any name that ends in a number in quotes",
			name, len(rows), len(rows[0]), t.first)
	case c.Nodes > len(rows):
		return nil, summary, fmt.Errorf("%s: the table has %d nodes, not %d: ask for fewer", name, len(rows), c.Nodes)
	case c.Nodes == 0:
		c.Nodes = len(rows)
	}
	n := &Network{config: c, rtt: rows[:c.Nodes]}
	for i := range n.rtt {
		n.rtt[i] = n.rtt[i][:c.Nodes]
		n.rtt[i][i] = 0
	}
	n.config.Kind, n.config.Hop = "matrix", time.Duration(n.meanRTT())
	return n, summary, nil
}

// table gathers the rows of a matrix, in nanoseconds.
type table struct {
	separator rune
	// first is how the first row begins.
	first string
	rows  [][]float32
	// openCorner is set when the first row starts with an empty cell.
	openCorner bool
}

func (t *table) addLine(line string) error {
	if t.separator == '|' { // A Markdown table has bars around it too.
		line = strings.TrimPrefix(line, "|")
	}
	cells := splitCells(line, t.separator)
	if !slices.ContainsFunc(cells, func(cell string) bool { _, ok := milliseconds(cell); return ok }) &&
		(len(t.rows) == 0 || strings.Join(cells, "") == "") {
		return nil // A heading, or a spreadsheet's empty row.
	}
	var row []float32
	for i, cell := range cells {
		ms, ok := milliseconds(cell)
		switch {
		case len(row) == len(t.rows) && (cell == "" || cell == "-"):
			// The diagonal may be left open.
		case !ok && (i == 0 || len(row) == 0 && isWord(cell) && unicode.IsSpace(t.separator) || strings.Join(cells[i:], "") == ""):
			continue // A name or a piece of one, or separators after the last cell.
		case !ok || !(ms >= 0 && ms <= maxRTT):
			return fmt.Errorf("column %d: %.20q is not a time from 0 to %d milliseconds", i+1, cell, maxRTT)
		}
		row = append(row, float32(ms*float64(time.Millisecond)))
	}
	if len(t.rows) > 0 && len(row) != len(t.rows[0]) {
		return fmt.Errorf("this row has %d times and the first, %.40q, has %d", len(row), t.first, len(t.rows[0]))
	}
	if len(t.rows) == 0 {
		t.first, t.openCorner = line, cells[0] == ""
	}
	t.rows = append(t.rows, row)
	return nil
}

// withoutLabels drops a first row and column that only number the nodes.
func (t *table) withoutLabels() [][]float32 {
	if !t.openCorner || len(t.rows) < 3 || len(t.rows) != len(t.rows[0]) {
		return t.rows
	}
	var inner [][]float32
	for i, row := range t.rows[1:] {
		label := t.rows[1][0] + float32(i)*float32(time.Millisecond)
		if label > float32(i+1)*float32(time.Millisecond) || row[0] != label || t.rows[0][i+1] != label {
			return t.rows
		}
		inner = append(inner, row[1:])
	}
	return inner
}

func milliseconds(cell string) (float64, bool) {
	ms, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(cell, "ms")), 64)
	return ms, err == nil && !isWord(cell) // Nan is a city.
}

// isWord reports whether a cell begins as no number does.
func isWord(cell string) bool { return cell != "" && !strings.ContainsAny(cell[:1], "0123456789+-.") }

// sampleSize is how much of a table is looked at to find its separator.
const sampleSize = 64 << 10

var otherSeparator = regexp.MustCompile(`[;\t|]|, `)

// separatorOf returns the separator that makes the most numbers of a table's text. A
// name may hold any of the others.
func separatorOf(sample string) (best rune) {
	most := -1
	for _, separator := range ";\t|, " {
		numbers := 0
		for line := range strings.FieldsFuncSeq(sample, func(r rune) bool { return r == '\r' || r == '\n' }) {
			for _, cell := range splitCells(line, separator) {
				if _, ok := milliseconds(cell); ok && line[0] != '#' {
					numbers++
				}
			}
			if separator == ' ' { // Spaces also stand beside the other separators, and in "node 1".
				numbers -= len(otherSeparator.FindAllString(line, -1))
			}
		}
		if numbers > most {
			best, most = separator, numbers
		}
	}
	return best
}

// quotedCell is in double quotes, within which two stand for one.
var quotedCell = regexp.MustCompile(`^ *"((?:[^"]|"")*)"`)

// splitCells parts a line at a separator, except within quotes. A space stands for any
// run of white space. A comma that is left in a cell can only be a decimal mark.
func splitCells(line string, separator rune) (cells []string) {
	parts := func(r rune) bool { return r == separator || separator == ' ' && unicode.IsSpace(r) }
	for more := true; more; {
		quoted := quotedCell.FindString(line)
		end := strings.IndexFunc(line[len(quoted):], parts)
		cell := line
		if more = end >= 0; more {
			_, size := utf8.DecodeRuneInString(line[len(quoted)+end:])
			cell, line = line[:len(quoted)+end], line[len(quoted)+end+size:]
		}
		if separator != ' ' || cell != "" && cell != "ms" {
			cells = append(cells, strings.ReplaceAll(strings.Trim(cell, "\"' \t\u00a0"), ",", "."))
		}
	}
	return cells
}
