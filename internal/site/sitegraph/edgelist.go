package sitegraph

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

// edgeList reads one link a line, as "FROM TO", where a name is a URL, a path or
// any other word. In the numbered form, "ID URL [SIZE]" lines come first, perhaps
// under a line with the counts of pages and links, and the links join IDs.
func (r *reader) edgeList(in *bufio.Reader) error {
	list := edgeLines{reader: r, declared: map[string]int32{}, promised: -1}
	summary, err := textfile.Scan(r.name, in, list.use)
	if err != nil {
		return err
	}
	list.flushFirst()
	if warning := summary.Warning(); warning != "" {
		r.warnings = append(r.warnings, warning)
	}
	if len(r.links) < list.promised {
		r.warn("its first line promises %d links, but it has %d: it may be cut off", list.promised, len(r.links))
	}
	return nil
}

type edgeLines struct {
	*reader
	declared map[string]int32 // by ID
	// first holds a first line without URLs, until the next line shows whether it
	// is a link, a heading or the counts.
	first    []string
	promised int
	// tabular is set once a line was split at commas or semicolons.
	tabular bool
	// columns are those of the source and the target, if a heading named them.
	columns []int
}

var (
	sourceHeading = regexp.MustCompile(`(?i)^(from|source|src)[ _]?(url|id|node|nodeid|page)?$`)
	targetHeading = regexp.MustCompile(`(?i)^(to|target|destination|dest|dst)[ _]?(url|id|node|nodeid|page)?$`)
)

// maxTitle is how many names the lines above a heading may have had.
const maxTitle = 16

// heading reports whether a line names the columns, and if so takes them up. What
// stood above it was a title.
func (e *edgeLines) heading(fields []string) bool {
	if e.columns != nil || e.Len() > maxTitle || slices.ContainsFunc(e.urls, isAddress) {
		return false
	}
	from, to := slices.IndexFunc(fields, sourceHeading.MatchString), slices.IndexFunc(fields, targetHeading.MatchString)
	if from >= 0 && to >= 0 {
		e.columns, e.first, e.Builder = []int{from, to}, nil, Builder{}
	}
	return e.columns != nil
}

func (e *edgeLines) use(line string) error {
	fields := e.split(line)
	if line[0] == '%' || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "sep=") || e.heading(fields) {
		return nil
	}
	if e.columns != nil && len(fields) > slices.Max(e.columns) {
		fields = []string{fields[e.columns[0]], fields[e.columns[1]]}
	}
	fields = slices.DeleteFunc(fields, func(field string) bool { return field == "" || field == "->" })
	starting := e.Len() == 0 && e.first == nil
	switch {
	case len(fields) == 0:
		return nil
	case len(fields) < 2 || len(fields) > 3 || len(fields) == 3 && !isWeight(fields[2]):
		return textfile.Skip(errors.New(`expected "FROM TO" or "ID URL [SIZE]"`))
	case isNumber(fields[0]) && isAddress(fields[1]):
		return e.declare(fields)
	case e.Len() == 0 && !isAddress(fields[0]) && (starting || isWord(e.first[0]) && isNumber(fields[0])):
		e.first = fields
		return nil
	case e.first != nil && isAddress(fields[0]):
		e.first = nil
	}
	e.flushFirst()
	if err := e.link(fields[0], fields[1]); err != nil {
		return textfile.Skip(err)
	}
	return e.checkLimits()
}

func (e *edgeLines) flushFirst() {
	if e.first != nil {
		e.Link(e.Object(e.first[0]), e.Object(e.first[1]))
		e.first = nil
	}
}

func (e *edgeLines) declare(fields []string) error {
	if e.first != nil {
		e.promised, _ = strconv.Atoi(e.first[1])
		e.first = nil
	}
	o := e.Object(fields[1])
	e.declared[strings.Clone(fields[0])] = o
	if len(fields) == 3 {
		size, err := parseSize(fields[2])
		if err != nil {
			return textfile.Skip(err)
		}
		e.SetSize(o, size)
	}
	return e.checkLimits()
}

func (e *edgeLines) link(from, to string) error {
	if len(e.declared) == 0 || isAddress(from) {
		// This is how a title, or a line cut short, differs from the links.
		if isAddress(from) && !isAddress(to) || isNumber(from) != isNumber(to) && e.Len() > 0 && isNumber(e.urls[0]) {
			return fmt.Errorf("%.60q and %.60q are not names of the same kind", from, to)
		}
		e.Link(e.Object(from), e.Object(to))
		return nil
	}
	for _, id := range []string{from, to} {
		if _, ok := e.declared[id]; !ok {
			return fmt.Errorf("no page has the ID %.40q", id)
		}
	}
	e.Link(e.declared[from], e.declared[to])
	return nil
}

// split cuts at tabs if there are any, else at spaces, and at commas or semicolons
// only where spaces don't explain the line: URLs may contain both.
func (e *edgeLines) split(line string) []string {
	if comment := strings.Index(line, " #"); comment >= 0 {
		line = line[:comment]
	}
	fields := strings.Fields(line)
	if strings.Contains(line, "\t") {
		fields = strings.Split(line, "\t")
	} else if strings.ContainsAny(line, ",;") && (len(fields) == 1 || e.tabular || e.Len() <= maxTitle && !strings.Contains(line, "/") || spacedSeparator.MatchString(line)) {
		table := csv.NewReader(strings.NewReader(line))
		table.LazyQuotes, table.TrimLeadingSpace = true, true
		if semicolons.MatchString(line) {
			table.Comma = ';'
		}
		if record, err := table.Read(); err == nil {
			fields, e.tabular = record, len(record) > 1
		}
	}
	for i, field := range fields {
		fields[i] = strings.Trim(strings.TrimSpace(field), `"`)
	}
	return fields
}

var (
	// spacedSeparator matches "a, b" and "a ; b".
	spacedSeparator = regexp.MustCompile(`^\S+ ?[,;] `)
	// semicolons matches a line whose fields are parted by semicolons.
	semicolons = regexp.MustCompile(`^[^,]*$|^[^,]*;[^,]*;|;\s*"?(https?://|/)`)
)

func isWord(text string) bool { return !isNumber(text) && !isAddress(text) }

func isNumber(text string) bool {
	return text != "" && strings.Trim(text, "0123456789") == ""
}

// isWeight accepts the third column that many edge lists have. It is not used.
func isWeight(text string) bool {
	_, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	return err == nil
}

func isAddress(text string) bool {
	_, rest, absolute := strings.Cut(text, "://")
	return absolute && rest != "" || text[0] == '/'
}
