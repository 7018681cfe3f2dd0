package warm

import (
	"bytes"
	"compress/gzip"
	"io"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const sample = `<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:image="urn:image">
 <url><loc> http://example.org/?a=1&amp;b=2 </loc><image:image><image:loc>http://example.org/no</image:loc></image:image></url>
 <url><lastmod>2020-01-01</lastmod><loc><![CDATA[http://example.org/café]]></loc></url>
</urlset>`

func gzipped(r io.Reader) string {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = io.Copy(w, r)
	_ = w.Close()
	return b.String()
}

func TestSitemapReadsTheSameHoweverSaved(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(`<?xml version="1.0" encoding="UTF-16"?>` + sample)
	want := Sitemap{URLs: []string{"http://example.org/?a=1&b=2", "http://example.org/café"}}
	for name, text := range map[string]string{
		"clean":   sample,
		"BOM":     "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":  wide,
		"Latin-1": `<?xml version="1.0" encoding="ISO-8859-1"?>` + strings.ReplaceAll(sample, "é", "\xe9"),
		"gzip":    gzipped(strings.NewReader(sample)),
	} {
		if got, err := ReadSitemap(strings.NewReader(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestSitemapRefusals(t *testing.T) {
	for cause, text := range map[string]string{
		"--list":       "http://example.org/\n",
		"root element": "<html></html>",
		"nest":         "<urlset>" + strings.Repeat("<a>", 1000),
		"</url>":       "<urlset><url><loc></url>",
		"</urlset>":    "<urlset/></urlset>",
		"line 2":       "<urlset>\n<url><loc>cut",
	} {
		if _, err := ReadSitemap(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want an error that says %q, got %v", cause, err)
		}
	}
}

func TestEndlessSitemapsAreRefusedCheaply(t *testing.T) {
	const mib = 1 << 20
	for _, test := range []struct {
		head, unit, cause string
		read, memory      int64
	}{
		{"<urlset", ` a=""`, "longer than 1 MiB", 2 * mib, 96 * mib},
		{"<urlset><url><loc>", "a", "longer than 1 MiB", 2 * mib, 16 * mib},
		{"<urlset>", "<a>", "nest more than 16", mib, mib},
		{"", gzipped(strings.NewReader("<urlset>" + strings.Repeat(" ", mib/2) + "<a>")), "nest more than 16", mib, 16 * mib},
		// A shift of character set is no character, so only the limit on the whole can end this.
		{`<?xml version="1.0" encoding="ISO-2022-JP"?><urlset>`, "\x1b$(D", "over the 50 MiB", 51 * mib, mib},
	} {
		var err error
		flood := testkit.NewFlood(test.head, test.unit)
		memory := testkit.Allocated(func() { _, err = ReadSitemap(flood) })
		if err == nil || !strings.Contains(err.Error(), test.cause) || flood.Taken > test.read || int64(memory) > test.memory {
			t.Errorf("%s%.9q...: %v, after reading %d bytes and allocating %d", test.head, test.unit, err, flood.Taken, memory)
		}
	}
}

func FuzzReadSitemap(f *testing.F) {
	f.Add(sample)
	f.Add("<sitemapindex><sitemap><loc>http://example.org/a.xml</loc></sitemap></sitemapindex>")
	f.Fuzz(func(t *testing.T, text string) {
		s, _ := ReadSitemap(strings.NewReader(text))
		for _, url := range append(s.URLs, s.Sitemaps...) {
			if url == "" || url != strings.TrimSpace(url) {
				t.Fatalf("listed %q", url)
			}
		}
	})
}
