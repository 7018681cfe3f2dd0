package crawl

import (
	"bytes"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tdewolff/parse/v2"
	"github.com/tdewolff/parse/v2/css"
	"golang.org/x/net/html"
	"golang.org/x/net/html/charset"
)

// references are the URLs in a document, as written and in order.
type references struct {
	// base is the document's <base href>, if it has one.
	base string
	urls []string
}

// urlAttributes names, for each tag, the attributes that hold a URL.
var urlAttributes = map[string][]string{
	"a": {"href"}, "area": {"href"}, "link": {"href"}, "script": {"src"}, "img": {"src"},
	"iframe": {"src"}, "frame": {"src"}, "embed": {"src"}, "object": {"data"}, "input": {"src"},
	"source": {"src"}, "track": {"src"}, "audio": {"src"}, "video": {"src", "poster"},
	"body": {"background"}, "table": {"background"}, "td": {"background"},
	"image": {"href", "xlink:href"}, "use": {"href", "xlink:href"},
}

var refreshTarget = regexp.MustCompile(`(?i)^[\s\d.]*[;,]\s*(?:url\s*=\s*)?['"]?([^'"]+)`)

func htmlReferences(document []byte, contentType string) references {
	var text io.Reader = bytes.NewReader(document)
	// Undeclared text is guessed from its start, which is often plain ASCII.
	if encoding, _, certain := charset.DetermineEncoding(document, contentType); certain || !utf8.Valid(document) {
		text = encoding.NewDecoder().Reader(text)
	}
	var found references
	var attributes [][2][]byte // of the current tag, in the tokenizer's buffer
	attribute := func(name string) string {
		for _, a := range attributes {
			if string(a[0]) == name {
				return string(a[1])
			}
		}
		return ""
	}
	follow := true
	for z := html.NewTokenizer(text); ; {
		kind := z.Next()
		if kind == html.ErrorToken {
			return found
		}
		if kind != html.StartTagToken && kind != html.SelfClosingTagToken {
			continue
		}
		tag, more := z.TagName()
		for attributes = attributes[:0]; more; {
			var key, value []byte
			key, value, more = z.TagAttr()
			attributes = append(attributes, [2][]byte{key, value})
		}
		urlNames := urlAttributes[string(tag)]
		switch string(tag) {
		case "base":
			if found.base == "" {
				found.base = strings.TrimSpace(attribute("href"))
			}
		case "noscript":
			z.NextIsNotRawText()
		case "style":
			if z.Next() == html.TextToken {
				found.add(cssReferences(z.Text())...)
			}
			continue
		case "meta":
			if strings.EqualFold(attribute("name"), "robots") && forbidsFollowing(attribute("content")) {
				follow = false
			}
			if m := refreshTarget.FindStringSubmatch(attribute("content")); m != nil && strings.EqualFold(attribute("http-equiv"), "refresh") {
				found.add(m[1])
			}
		case "a", "area":
			if !follow || forbidsFollowing(attribute("rel")) {
				continue
			}
		}
		for _, name := range urlNames {
			found.add(attribute(name))
		}
		found.add(sourceSet(attribute("srcset"))...)
		if style := attribute("style"); style != "" {
			found.add(cssReferences([]byte(style))...)
		}
	}
}

// add keeps what is left of each URL after the cleaning that browsers do.
func (r *references) add(urls ...string) {
	for _, url := range urls {
		url, _, _ = strings.Cut(url, "#")
		url = strings.Map(func(c rune) rune {
			if c == '\t' || c == '\n' || c == '\r' {
				return -1
			}
			return c
		}, strings.TrimSpace(url))
		if url != "" {
			r.urls = append(r.urls, url)
		}
	}
}

func forbidsFollowing(directives string) bool {
	words := strings.FieldsFunc(strings.ToLower(directives), func(c rune) bool { return c == ',' || c == ' ' })
	return slices.Contains(words, "nofollow") || slices.Contains(words, "none")
}

// sourceSet returns the URLs of a srcset. A URL ends at a space and may contain
// commas; its descriptor ends at a comma.
func sourceSet(set string) (urls []string) {
	for {
		if set = strings.TrimLeft(set, ", \t\r\n"); set == "" {
			return urls
		}
		end := strings.IndexAny(set, " \t\r\n")
		if end < 0 {
			end = len(set)
		}
		url := set[:end]
		if set = set[end:]; !strings.HasSuffix(url, ",") {
			_, set, _ = strings.Cut(set, ",")
		}
		urls = append(urls, strings.TrimRight(url, ","))
	}
}

// cssReferences returns the targets of url() and @import.
func cssReferences(sheet []byte) (urls []string) {
	// The lexer writes to the byte after its input.
	lexer := css.NewLexer(parse.NewInputBytes(slices.Clone(sheet)))
	for importing := false; ; {
		kind, text := lexer.Next()
		switch kind {
		case css.ErrorToken:
			return urls
		case css.WhitespaceToken, css.CommentToken:
			continue
		case css.URLToken:
			_, inside, _ := strings.Cut(strings.TrimSuffix(string(text), ")"), "(")
			urls = append(urls, strings.Trim(inside, " \t\r\n\"'"))
		case css.StringToken:
			if importing {
				urls = append(urls, strings.Trim(string(text), `"'`))
			}
		}
		importing = kind == css.AtKeywordToken && bytes.EqualFold(text, []byte("@import"))
	}
}
