package pypi

import (
	"bufio"
	"io"
	"net/url"
	"strings"
	"testing"
)

type walker func(*bufio.Writer, io.Reader, *url.URL, visitor) error

func rewrite(walk walker, page string, visit visitor) (string, error) {
	var text strings.Builder
	out := bufio.NewWriter(&text)
	err := walk(out, strings.NewReader(page), &url.URL{Scheme: "https", Host: "example.org", Path: "/simple/a/"}, visit)
	_ = out.Flush()
	return text.String(), err
}

func TestHTMLKeepsAllButItsLinks(t *testing.T) {
	const page = `<base href="/x/"><!-- <a href="no"> --><A HREF='f.whl?a=1&amp;b=2#md5=0' data-yanked="">f</A><a href="mailto:x">m</a><a href="../">up</a>`
	got, err := rewrite(walkHTML, page, func(l link) string { return "[" + l.url.String() + "]" })
	if want := `<!-- <a href="no"> --><a href="[https://example.org/x/f.whl?a=1&amp;b=2#md5=0]" data-yanked="">f</A><a href="mailto:x">m</a><a href="../">up</a>`; got != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

// FuzzIndex checks that no link of a rewritten page is left pointing past the node.
func FuzzIndex(f *testing.F) {
	f.Add(`<base href="//b.example/"><a href="f.whl#sha256=` + strings.Repeat("0", 64) + `" data-core-metadata="true">f</a>`)
	f.Add(`{"files":[{"url":"../f.whl","hashes":{"sha256":"0"},"core-metadata":true}],"name":"a"}`)
	f.Fuzz(func(t *testing.T, page string) {
		for _, walk := range []walker{walkHTML, walkJSON} {
			rewritten, err := rewrite(walk, page, func(l link) string { return "https://node.example/" + l.id() })
			if err != nil {
				continue
			}
			if _, err := rewrite(walk, rewritten, func(l link) string {
				if l.url.Host != "node.example" {
					t.Errorf("%s is left in %q", l.url, rewritten)
				}
				return ""
			}); err != nil {
				t.Errorf("%q can't be read back: %v", rewritten, err)
			}
		}
	})
}
