package warm

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/net/html/charset"

	"github.com/cobweb-proxy/cobweb/internal/textfile"
)

const (
	// maxSitemap is the protocol's own limit of 50 MiB, uncompressed.
	maxSitemap = 50 << 20
	maxNesting = 16
)

var errTooLarge = errors.New("it is over the 50 MiB that a sitemap may have; split it, and list the parts in a sitemap index")

// Sitemap is the contents of a file in the Sitemaps protocol: pages, or in an
// index further sitemaps.
type Sitemap struct {
	URLs     []string `json:"urls"`
	Sitemaps []string `json:"sitemaps"`
}

// ReadSitemap reads a sitemap or an index of them, gzipped or not.
func ReadSitemap(r io.Reader) (Sitemap, error) {
	text, err := textfile.Decode(r, 2*maxSitemap)
	if err != nil {
		return Sitemap{}, err
	}
	limited := &io.LimitedReader{R: text, N: maxSitemap + 1}
	d := xml.NewDecoder(limited)
	d.CharsetReader = func(label string, in io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(label), "utf") {
			return in, nil // It has been decoded already.
		}
		return charset.NewReaderLabel(label, in)
	}
	s, err := readLocations(d)
	if limited.N == 0 || errors.Is(err, textfile.ErrTooLarge) {
		return Sitemap{}, errTooLarge
	}
	return s, err
}

func readLocations(d *xml.Decoder) (Sitemap, error) {
	var s Sitemap
	var list *[]string
	var path []string
	var location []byte
	atLocation := func() bool { return len(path) == 3 && path[2] == "loc" }
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) && list != nil {
			return s, nil
		} else if errors.Is(err, io.EOF) {
			return Sitemap{}, errors.New("it has no XML in it; give a plain list of URLs with --list")
		} else if err != nil {
			return Sitemap{}, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			switch path = append(path, token.Name.Local); {
			case len(path) > maxNesting:
				return Sitemap{}, fmt.Errorf("its elements nest more than %d deep, so it is no sitemap", maxNesting)
			case len(path) > 1:
			case path[0] == "urlset":
				list = &s.URLs
			case path[0] == "sitemapindex":
				list = &s.Sitemaps
			default:
				return Sitemap{}, fmt.Errorf("its root element is <%.40s>, where a sitemap has <urlset> or <sitemapindex>", path[0])
			}
		case xml.CharData:
			if atLocation() {
				location = append(location, token...)
			}
		case xml.EndElement:
			if url := strings.TrimSpace(string(location)); atLocation() && url != "" {
				*list = append(*list, url)
			}
			path, location = path[:len(path)-1], location[:0]
		}
	}
}
