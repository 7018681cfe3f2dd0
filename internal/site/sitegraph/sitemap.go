package sitegraph

import (
	"bufio"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/xmltext"
)

// A SiteMap nests three deep.
const maxDepth = 16

func (r *reader) siteMap(in *bufio.Reader) error {
	d := xmltext.NewDecoder(in)
	var depth, skipped int
	var firstSkipped string
	for {
		token, err := d.Token()
		line := d.Line()
		switch token := token.(type) {
		case xml.StartElement:
			depth++
			if err = r.checkNesting(token.Name.Local, depth); err != nil {
				break
			}
			if fault := r.element(token); fault != nil {
				skipped++
				firstSkipped = cmp.Or(firstSkipped, fmt.Sprintf("line %d: %v", line, fault))
			}
			err = r.checkLimits()
		case xml.EndElement:
			depth--
		}
		if err == nil {
			continue
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			err = errors.New(syntax.Msg)
		}
		switch {
		case !d.Ended() || r.Len() == 0 && !errors.Is(err, io.EOF):
			return fmt.Errorf("%s:%d: %w", r.name, line, err)
		case depth > 0 || !errors.Is(err, io.EOF):
			r.warn("it is cut off at line %d; what came before was read", line)
		}
		break
	}
	if skipped > 0 {
		r.warn("skipped %d elements (the first is on %s)", skipped, firstSkipped)
	}
	if d.Guessed() {
		r.warn("it is not UTF-8, and was read as Windows-1252")
	}
	return nil
}

func (r *reader) checkNesting(name string, depth int) error {
	switch {
	case depth == 1 && !strings.EqualFold(name, "SiteMap"):
		return fmt.Errorf("the root element is <%.40s>, not <SiteMap>: make the file with `cobweb crawl`", name)
	case depth > maxDepth:
		return fmt.Errorf("elements nest more than %d deep, so this is no SiteMap", maxDepth)
	}
	return nil
}

// element takes in one tag, or returns why it is of no use.
func (r *reader) element(e xml.StartElement) error {
	attribute := func(name string) string {
		for _, a := range e.Attr {
			if strings.EqualFold(a.Name.Local, name) {
				return strings.TrimSpace(a.Value)
			}
		}
		return ""
	}
	switch strings.ToLower(e.Name.Local) {
	case "sitemap":
		r.root = attribute("SiteUrl")
	case "vertex":
		url, written := attribute("url"), attribute("size")
		if url == "" {
			return errors.New("a Vertex has no url")
		}
		if o := r.Object(url); written != "" {
			size, err := parseSize(written)
			if err != nil {
				return err
			}
			r.SetSize(o, size)
		}
	case "directededge":
		source, target := attribute("source"), attribute("target")
		if source == "" || target == "" {
			return errors.New("a DirectedEdge lacks its source or target")
		}
		r.Link(r.Object(source), r.Object(target))
	}
	return nil
}

func parseSize(text string) (int64, error) {
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil || size < 0 || size > MaxSize {
		return 0, fmt.Errorf("the size %.40q is not a number of bytes", text)
	}
	return size, nil
}
