package sitegraph

import (
	"bufio"
	"bytes"
	"fmt"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// ReadFile reads a SiteMap or an edge list. Objects whose size the file doesn't
// give get defaultSize. Each warning is one line on what was skipped or assumed.
func ReadFile(path string, defaultSize int64) (g *Graph, warnings []string, err error) {
	f, err := textfile.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = f.Close() }()
	return Read(path, f, defaultSize)
}

// reader is what the two formats fill in.
type reader struct {
	Builder
	name, root string
	warnings   []string
}

// Read is ReadFile for UTF-8 text that is already open.
func Read(name string, file io.Reader, defaultSize int64) (*Graph, []string, error) {
	r := &reader{name: name}
	in := bufio.NewReaderSize(file, 64<<10)
	parse := r.edgeList
	if head, _ := in.Peek(in.Size()); isXML(head) {
		parse = r.siteMap
	}
	if err := parse(in); err != nil {
		return nil, nil, err
	}
	if r.Len() == 0 {
		return nil, nil, fmt.Errorf("%s: it names no pages: give a SiteMap from `cobweb crawl`, or one link a line as \"FROM TO\"", name)
	}
	g, unsized := r.Graph(r.root, defaultSize)
	if unsized > 0 {
		r.warn("%d of %d objects have no size, and count as %s each", unsized, g.Len(), units.Size(defaultSize))
	}
	return g, r.warnings, nil
}

// isXML looks at the first line that is neither blank nor a # comment.
func isXML(head []byte) bool {
	for line := range bytes.FieldsFuncSeq(head, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if line = bytes.TrimLeft(line, " \t\ufeff"); len(line) > 0 && line[0] != '#' {
			return line[0] == '<'
		}
	}
	return false
}

func (r *reader) warn(format string, args ...any) {
	r.warnings = append(r.warnings, r.name+": "+fmt.Sprintf(format, args...))
}

func (r *reader) checkLimits() error {
	if r.Len() > MaxObjects || len(r.links) > MaxLinks {
		return fmt.Errorf("the graph has more than %d objects or %d links: plan a part of the site", MaxObjects, MaxLinks)
	}
	return nil
}
