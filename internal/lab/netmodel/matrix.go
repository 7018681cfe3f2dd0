package netmodel

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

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
	var t table
	summary, err := textfile.Scan(name, r, t.addLine)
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
		return nil, summary, fmt.Errorf("%s: the table has %d rows of %d times: it must be square", name, len(rows), len(rows[0]))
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
	rows [][]float32
	// openCorner is set when the first row starts with an empty cell.
	openCorner bool
}

func (t *table) addLine(line string) error {
	cells := splitCells(line)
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
		case !ok && (i == 0 || strings.Join(cells[i:], "") == ""):
			continue // A name, or separators after the last cell.
		case !ok || !(ms >= 0 && ms <= maxRTT):
			return fmt.Errorf("column %d: %.20q is not a time from 0 to %d milliseconds", i+1, cell, maxRTT)
		}
		row = append(row, float32(ms*float64(time.Millisecond)))
	}
	if len(t.rows) > 0 && len(row) != len(t.rows[0]) {
		return fmt.Errorf("this row has %d times and the first has %d", len(row), len(t.rows[0]))
	}
	if len(t.rows) == 0 {
		t.openCorner = cells[0] == ""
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
	return ms, err == nil
}

// splitCells parts a line at the strongest separator in it. Where that is not a
// comma, a comma can only be a decimal mark.
func splitCells(line string) []string {
	cells := strings.Fields(line)
	if i := strings.IndexAny(line, ";\t|"); i >= 0 {
		cells = strings.Split(line, line[i:i+1])
	} else if strings.Contains(line, ", ") || strings.Contains(line, ",") && (len(cells) == 1 || strings.Count(line, ",") > len(cells)) {
		cells = strings.Split(line, ",")
	}
	for i, cell := range cells {
		cells[i] = strings.ReplaceAll(strings.Trim(cell, "\"' \t\u00a0"), ",", ".")
	}
	return cells
}
