package sitegraph

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	siteMapSample = `<?xml version="1.0" encoding="UTF-8" ?>
<SiteMap SiteUrl="http://example.org/">
  <VerticesList>
    <Vertex url="http://example.org/" size="10" />
    <Vertex url="http://example.org/café,1" size="20" />
    <Vertex url="http://example.org/b?x=1&amp;y=2" />
  </VerticesList>
  <EdgesList>
    <DirectedEdge source="http://example.org/" target="http://example.org/café,1" />
    <DirectedEdge source="http://example.org/café,1" target="http://example.org/b?x=1&amp;y=2" />
  </EdgesList>
</SiteMap>
`
	numberedSample = "3 2\n1 http://example.org/ \n2 http://example.org/café,1 \n3 http://example.org/b?x=1&y=2 \n1 2\n2 3\n"
	plainSample    = "http://example.org/ http://example.org/café,1\nhttp://example.org/café,1 http://example.org/b?x=1&y=2\n"
)

var sampleURLs = []string{"http://example.org/", "http://example.org/café,1", "http://example.org/b?x=1&y=2"}

func readText(t *testing.T, text string) (*Graph, string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "graph")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	g, warnings, err := ReadFile(path, 7)
	return g, strings.Join(warnings, "\n"), err
}

func checkChain(t *testing.T, name, text string, urls []string) (warnings string) {
	t.Helper()
	g, warnings, err := readText(t, text)
	if err != nil {
		t.Errorf("%s: %v", name, err)
	} else if links := slices.Collect(g.Links.All); !slices.Equal(g.URLs, urls) || !slices.Equal(links, []Link{{0, 1}, {1, 2}}) {
		t.Errorf("%s: got %q and %v", name, g.URLs, links)
	}
	return warnings
}

func TestFilesReadTheSameHoweverTheyWereSaved(t *testing.T) {
	in := func(e encoding.Encoding) func(string) string {
		return func(s string) string { out, _ := e.NewEncoder().String(s); return out }
	}
	for way, save := range map[string]func(string) string{
		"clean":        func(s string) string { return s },
		"BOM":          func(s string) string { return "\ufeff" + s },
		"CRLF":         func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"blank lines":  func(s string) string { return "\n" + strings.ReplaceAll(s, "\n", "\n \n") },
		"comment":      func(s string) string { return "# saved today\n" + s },
		"no last LF":   strings.TrimSpace,
		"UTF-16LE":     in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":     in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"Windows-1252": in(charmap.Windows1252),
		"declared 1252": func(s string) string {
			return in(charmap.Windows1252)(strings.Replace(s, "UTF-8", "ISO-8859-1", 1))
		},
		"declared UTF-16": func(s string) string {
			return in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))(strings.Replace(s, "UTF-8", "UTF-16", 1))
		},
		"stale declaration": func(s string) string { return strings.Replace(s, "UTF-8", "ISO-8859-1", 1) },
	} {
		for format, text := range map[string]string{"SiteMap": siteMapSample, "numbered": numberedSample, "plain": plainSample} {
			if warnings := checkChain(t, format+", "+way, save(text), sampleURLs); strings.Contains(warnings, "skipped") {
				t.Errorf("%s, %s: %s", format, way, warnings)
			}
		}
	}
}

func TestEdgeListSpellings(t *testing.T) {
	for _, text := range []string{
		"1 2\n2 3\n", "# FromNodeId\tToNodeId\n1\t2\n2\t3\n", "source,target\n1,2\n2,3\n", "1, 2\n2, 3\n", "1;2;0,5\n2;3;1\n",
		"\"1\",\"2\"\n\"2\",\"3\"\n", "% directed\n1 2 1.5\n2 3 1\n", "1 -> 2\n2 -> 3 # the last\n", "1 2\n1 2\n2 2\n2 3\n",
		"Site links\n1 2\n2 3\n", "Exported,today\nby,me\nLink type,Destination URL,Source,Note\nimage,2,1,\npage,3,2,a b\n",
	} {
		checkChain(t, text, text, []string{"1", "2", "3"})
	}
}

func TestWhatIsSkippedIsReported(t *testing.T) {
	for text, want := range map[string]string{
		numberedSample + "3":                              "skipped 1 of 7 lines (the first is line 7",
		numberedSample + "3 9\n":                          `no page has the ID "9"`,
		plainSample + "http://example.org/ htt":           "line 3",
		"3 5" + numberedSample[3:]:                        "promises 5 links",
		siteMapSample[:len(siteMapSample)-20]:             "cut off at line 11",
		siteMapSample:                                     "1 of 3 objects have no size, and count as 7 B each",
		strings.Replace(siteMapSample, `"20"`, `"-1"`, 1): `line 5: the size "-1"`,
	} {
		if warnings := checkChain(t, want, text, sampleURLs); !strings.Contains(warnings, want) {
			t.Errorf("got %q, want %q", warnings, want)
		}
	}
}

func TestUnreadableFilesNameLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                          "graph: it names no pages",
		"just a few words\n":        `graph:1: expected "FROM TO"`,
		"\n<urlset></urlset>":       "graph:2: the root element is <urlset>",
		"<SiteMap>\n<Vertex url=a>": "graph:2: ",
		"<SiteMap>" + strings.Repeat("<a>", 1000):                              "nest more than 16 deep",
		"<SiteMap><Vertex url='" + strings.Repeat("a", 2<<20):                  "longer than 1 MiB",
		`<!DOCTYPE x [<!ENTITY a "b">]><SiteMap><Vertex url="&a;"/></SiteMap>`: "entity",
	} {
		if _, _, err := readText(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestEndlessXMLIsRefusedCheaply(t *testing.T) {
	for unit, cause := range map[string]string{"<a>": "nest more than 16 deep", "a": "longer than 1 MiB"} {
		var err error
		flood := testkit.NewFlood("<SiteMap>", unit)
		memory := testkit.Allocated(func() { _, _, err = Read("g", flood, 1) })
		if err == nil || !strings.Contains(err.Error(), cause) || flood.Taken > 2<<20 || memory > 16<<20 {
			t.Errorf("%s...: %v, after reading %d bytes and allocating %d", unit, err, flood.Taken, memory)
		}
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	g, _, _ := RMAT{Pages: 50, Links: 200, Communities: 2, Noise: 0.1}.Generate()
	g.URLs[3] = `http://example.org/<a>&"b";c,d`
	for _, write := range []func(*bytes.Buffer) error{
		func(b *bytes.Buffer) error { return g.WriteSiteMap(b) },
		func(b *bytes.Buffer) error { return g.WriteEdgeList(b) },
	} {
		var b bytes.Buffer
		if err := write(&b); err != nil {
			t.Fatal(err)
		}
		back, warnings, err := Read("g", &b, 1)
		if err != nil || warnings != nil {
			t.Fatal(err, warnings)
		}
		if back.Root = g.Root; !reflect.DeepEqual(back, g) {
			t.Error("the graph changed")
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range []string{siteMapSample, numberedSample, plainSample, "a;b\n\"c\",d,1\n"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		g, _, err := Read("g", strings.NewReader(text), 1)
		if err != nil {
			return
		}
		if len(g.Index()) != g.Len() || slices.Min(g.Sizes) < 0 || slices.Max(g.Sizes) > MaxSize {
			t.Fatalf("accepted %q with sizes %v", g.URLs, g.Sizes)
		}
		for l := range g.Links.All {
			if l.From == l.To || int(l.To) >= g.Len() {
				t.Fatal("accepted the link", l)
			}
		}
	})
}
