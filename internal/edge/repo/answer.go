package repo

import (
	"bufio"
	"compress/gzip"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// The limits on documents: an index lists every version of a package, or many files.
const (
	ManifestLimit = 4 << 20
	IndexLimit    = 128 << 20
)

// Document is an upstream's answer to a Query.
type Document struct {
	Status int
	Header http.Header
	// Size is the length that a HEAD was told, or -1.
	Size int64
	// URL is where the redirects ended, without a query.
	URL *url.URL

	request *Request
	stored  *lookup.Response
	limit   int64
	coding  string
}

func newDocument(r *Request, resp *lookup.Response, limit int64) *Document {
	h := resp.Header
	d := &Document{
		Status: resp.Status, Header: pick(h, append([]string{"Cache-Status"}, documentFields...)...), Size: -1, URL: r.URLs[0],
		request: r, stored: resp, limit: max(limit, ManifestLimit), coding: strings.ToLower(h.Get("Content-Encoding")),
	}
	delete(d.Header, "Content-Encoding")
	if status, err := strconv.Atoi(h.Get(statusField)); err == nil && status >= 200 && status < 600 {
		d.Status = status
	}
	if size, err := strconv.ParseInt(h.Get(sizeField), 10, 64); err == nil {
		d.Size, d.coding = size, ""
	}
	if u, err := url.Parse(h.Get(urlField)); err == nil && u.Host != "" {
		d.URL = u
	}
	return d
}

// Close frees the body.
func (d *Document) Close() { _ = d.stored.Body.Close() }

// Open returns the body, decompressed. It is called once.
func (d *Document) Open() (io.Reader, error) {
	var in io.Reader = d.stored.Body
	switch {
	case d.coding == "gzip" && d.stored.Length != 0:
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, Unreadable("gzip", err)
		}
		in = unzipped
	case d.coding != "" && d.coding != "identity" && d.stored.Length != 0:
		return nil, Malformedf("the upstream's answer is in a coding that was not asked for")
	}
	return &limited{io.NopCloser(in), d.limit, d.limit}, nil
}

// Unreadable explains an error from reading a document as some format. It returns nil for nil.
func Unreadable(format string, err error) error {
	if err == nil || origin.IsFailure(err) {
		return err
	}
	return Malformedf("the upstream's answer is not valid %s: %.200s", format, err.Error())
}

// Reply answers the client with the document's status and fields, and the given body.
func (d *Document) Reply(content []byte) *lookup.Response {
	resp := d.request.Reply(d.Status, d.Header, content)
	resp.Outcome = d.stored.Outcome
	return resp
}

// Relay answers the client with the document as it is.
func (d *Document) Relay() (*lookup.Response, error) { return d.Rewrite(nil) }

// Rewrite answers the client with what change makes of a 200, or with a refusal as it is.
// Nothing is sent before all of it has been read, so that a fault gets a clear error.
func (d *Document) Rewrite(change func(out *bufio.Writer, in io.Reader) error) (*lookup.Response, error) {
	if httpcache.NotModified(d.request.HTTP.Header, d.Status, d.Header) && d.request.Reads() {
		return d.Reply(nil), nil
	}
	in, err := d.Open()
	if err != nil {
		return nil, err
	}
	held := newScratch(d.request.Store)
	out := bufio.NewWriterSize(held, 32<<10)
	if d.Status == http.StatusOK && change != nil {
		err = change(out, in)
	} else {
		_, err = io.Copy(out, in)
	}
	_ = out.Flush() // A scratch takes everything.
	content := held.body()
	if err != nil {
		_ = content.Close()
		return nil, Unreadable("gzip", err)
	}
	d.Header.Set("Content-Length", strconv.FormatInt(held.size(), 10))
	resp := d.Reply(nil)
	if d.request.HTTP.Method == http.MethodHead || resp.Status != d.Status {
		return resp, content.Close()
	}
	resp.Body, resp.Length = content, held.size()
	return resp, nil
}

// Relay answers the client with a document as it is.
func (r *Request) Relay(q Query) (*lookup.Response, error) {
	d, err := r.Document(q)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	return d.Relay()
}

// Ask returns the upstream's word on whether a URL may be read. It has no body to close.
func (r *Request) Ask(q Query) (*Document, error) {
	q.Method = http.MethodHead
	d, err := r.Document(q)
	if err == nil {
		d.Close()
	}
	return d, err
}

// Paginate points the Link to a next page at the page's own path, and drops other links.
func (d *Document) Paginate(self string) {
	lines := d.Header["Link"]
	delete(d.Header, "Link")
	for link := range strings.SplitSeq(strings.Join(lines, ","), "<") {
		target, parameters, _ := strings.Cut(link, ">")
		if u, err := url.Parse(target); err == nil && strings.Contains(strings.ReplaceAll(parameters, `"`, ""), "rel=next") {
			query := u.Query()
			if ns := d.request.HTTP.URL.Query().Get("ns"); ns != "" {
				query.Set("ns", ns)
			}
			d.Header.Set("Link", "<"+self+"?"+query.Encode()+`>; rel="next"`)
		}
	}
}
