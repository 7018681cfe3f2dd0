package warm

import (
	"bytes"
	"compress/gzip"
	"io"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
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
		"line 2":       "<urlset>\n<url><loc>cut",
	} {
		if _, err := ReadSitemap(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want an error that says %q, got %v", cause, err)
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
