package netmodel

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/textfile"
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
	var rows [][]float32
	summary, err := textfile.Scan(name, r, func(line string) error {
		row, err := parseRow(splitCells(line), len(rows))
		switch {
		case err != nil || len(row) == 0:
			return err
		case len(rows) > 0 && len(row) != len(rows[0]):
			return fmt.Errorf("this row has %d times and the first has %d", len(row), len(rows[0]))
		}
		rows = append(rows, row)
		return nil
	})
	switch {
	case err != nil:
		return nil, summary, err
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
	}
	n.config.Kind, n.config.Hop = "matrix", time.Duration(n.meanRTT())
	return n, summary, nil
}

// splitCells parts a line at the strongest separator in it. Where that is not a
// comma, a comma can only be a decimal mark.
func splitCells(line string) []string {
	cells := strings.Fields(line)
	if i := strings.IndexAny(line, ";\t|"); i >= 0 {
		cells = strings.Split(line, line[i:i+1])
	} else if strings.Count(line, ",") >= len(cells)-1 && strings.Contains(line, ",") {
		cells = strings.Split(line, ",")
	}
	for i, cell := range cells {
		cells[i] = strings.ReplaceAll(strings.Trim(cell, "\"' \t\u00a0"), ",", ".")
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// parseRow returns the times in the row of the given node, or none for a heading.
func parseRow(cells []string, node int) ([]float32, error) {
	var row []float32
	for i, cell := range cells {
		ms, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(cell, "ms")), 64)
		switch {
		case len(row) == node && (cell == "-" || cell == "" && i > 0):
			ms = 0
		case err != nil && (i == 0 || node == 0 && len(row) == 0):
			continue
		case err != nil || !(ms >= 0 && ms <= maxRTT):
			return nil, fmt.Errorf("column %d: %.20q is not a time from 0 to %d milliseconds", i+1, cell, maxRTT)
		}
		row = append(row, float32(ms*float64(time.Millisecond)))
	}
	if node < len(row) {
		row[node] = 0
	}
	return row, nil
}
