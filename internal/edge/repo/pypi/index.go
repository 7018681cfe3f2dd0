package pypi

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path"
	"strings"

	"golang.org/x/net/html"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

// maxTag bounds one tag of an HTML index.
const maxTag = 1 << 20

// link is a file that a project's page lists.
type link struct {
	url *url.URL // absolute, with its fragment
	// digest and metadata are those of the file and of its .metadata, where the page has them.
	digest, metadata repo.Digest
}

func (l link) filename() string { return path.Base(l.url.Path) }

// id tells a link from others with its file name. It is the same while the file is, even
// if the link is signed anew.
func (l link) id() string {
	text := string(l.digest)
	if text == "" {
		text = l.url.Host + l.url.Path
	}
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(text)))
}

// visitor is given each link, and returns what replaces it, or "".
type visitor func(link) string

func newLink(base *url.URL, reference string) (link, bool) {
	u, err := base.Parse(strings.TrimSpace(reference))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.Path == "" || strings.HasSuffix(u.Path, "/") {
		return link{}, false
	}
	return link{url: u, digest: parseHash(u.Fragment)}, true
}

// parseHash reads ALGORITHM=HEX.
func parseHash(text string) repo.Digest {
	if !strings.HasPrefix(text, "sha") {
		return ""
	}
	return repo.ParseDigest(strings.ToLower(strings.Replace(text, "=", ":", 1)))
}

// walkHTML copies a page in the form of PEP 503, with its links replaced.
func walkHTML(out *bufio.Writer, in io.Reader, base *url.URL, visit visitor) error {
	tokens, rebased := html.NewTokenizer(in), false
	tokens.SetMaxBuf(maxTag)
	for {
		kind := tokens.Next()
		if kind == html.ErrorToken && errors.Is(tokens.Err(), io.EOF) {
			return nil
		} else if kind == html.ErrorToken {
			return repo.Unreadable("HTML with tags of up to 1 MiB", tokens.Err())
		}
		text := string(tokens.Raw())
		if kind == html.StartTagToken || kind == html.SelfClosingTagToken {
			tag := tokens.Token()
			switch href := attribute(&tag, "href"); {
			case href == nil:
			case tag.Data == "base":
				if u, err := base.Parse(*href); err == nil && !rebased {
					base, rebased = u, true
				}
				text = ""
			case tag.Data == "a":
				if *href = visitAnchor(&tag, base, *href, visit); *href != "" {
					text = tag.String()
				}
			}
		}
		_, _ = out.WriteString(text)
	}
}

func visitAnchor(tag *html.Token, base *url.URL, href string, visit visitor) string {
	l, ok := newLink(base, href)
	if !ok {
		return ""
	}
	for _, name := range []string{"data-dist-info-metadata", "data-core-metadata"} {
		if value := attribute(tag, name); value != nil {
			l.metadata = parseHash(*value)
		}
	}
	return visit(l)
}

func attribute(tag *html.Token, name string) *string {
	for i := range tag.Attr {
		if tag.Attr[i].Key == name {
			return &tag.Attr[i].Val
		}
	}
	return nil
}

// walkJSON copies a page in the form of PEP 691, with its links replaced.
func walkJSON(out *bufio.Writer, in io.Reader, base *url.URL, visit visitor) error {
	return repo.EditJSON(out, in, "files", func(_ string, file map[string]json.RawMessage) bool {
		var reference string
		_ = json.Unmarshal(file["url"], &reference)
		l, ok := newLink(base, reference)
		if !ok {
			return false
		}
		if digest := hashOf(file["hashes"]); digest != "" {
			l.digest = digest
		}
		if l.metadata = hashOf(file["core-metadata"]); l.metadata == "" {
			l.metadata = hashOf(file["dist-info-metadata"])
		}
		reference = visit(l)
		file["url"], _ = json.Marshal(reference)
		return reference != ""
	})
}

func hashOf(value json.RawMessage) repo.Digest {
	var hashes struct{ SHA256 string }
	_ = json.Unmarshal(value, &hashes) // It may be true or false instead.
	return parseHash("sha256=" + hashes.SHA256)
}
