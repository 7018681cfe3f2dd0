package warm

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
	"github.com/cobweb-proxy/cobweb/internal/base/xmltext"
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
	s, err := readLocations(xmltext.NewDecoder(bufio.NewReader(limited)))
	if limited.N == 0 || errors.Is(err, textfile.ErrTooLarge) {
		return Sitemap{}, errTooLarge
	}
	return s, err
}

func readLocations(d *xmltext.Decoder) (Sitemap, error) {
	var s Sitemap
	var list *[]string
	var path []string
	var location []byte
	atLocation := func() bool { return len(path) == 3 && path[2] == "loc" }
	for {
		token, err := d.Token()
		switch ended := errors.Is(err, io.EOF); {
		case ended && list == nil:
			return Sitemap{}, errors.New("it has no XML in it; give a plain list of URLs with --list")
		case ended && len(path) > 0:
			return Sitemap{}, fmt.Errorf("it is cut off at line %d", d.Line())
		case ended:
			return s, nil
		case err != nil:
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
			if len(path) == 0 || path[len(path)-1] != token.Name.Local {
				return Sitemap{}, fmt.Errorf("line %d: </%.40s> closes nothing", d.Line(), token.Name.Local)
			}
			if url := strings.TrimSpace(string(location)); atLocation() && url != "" {
				*list = append(*list, url)
			}
			path, location = path[:len(path)-1], location[:0]
		}
	}
}
