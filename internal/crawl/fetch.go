package crawl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/temoto/robotstxt"
	"golang.org/x/time/rate"
)

const (
	agent = "Cobweb"
	// maxDocument is how much of a page is searched for references, and maxBody
	// how much of any reply is read.
	maxDocument = 8 << 20
	maxBody     = 64 << 20
	// maxWait bounds a whole request, so that a trickle can't hold a crawl for ever.
	maxWait = 5 * time.Minute
	// A busy origin is asked again this often, and waited for at most this long.
	retries  = 2
	maxPause = time.Minute
)

// leafExtensions mark files that have no references. HEAD tells their size.
var leafExtensions = strings.Fields(`.7z .avi .avif .bmp .bz2 .deb .dmg .doc .docx .eot .epub .exe .flac .gif .gz .ico
	.iso .jar .jpeg .jpg .js .json .m4a .mjs .mkv .mov .mp3 .mp4 .msi .odg .odt .ogg .otf .pdf .png .ppt .pptx .rpm .svg
	.tar .tgz .tif .tiff .ttf .txt .wasm .wav .webm .webp .whl .woff .woff2 .xls .xlsx .xz .zip .zst`)

// reply is what the crawl learnt of one URL.
type reply struct {
	size int64
	// targets are the references, or for a redirect the one place it leads.
	targets  []*url.URL
	redirect bool
	err      error
}

// fetcher asks one site for things, no faster than it may.
type fetcher struct {
	transport http.RoundTripper
	pace      *rate.Limiter
	robots    *robotstxt.RobotsData
}

func (f *fetcher) fetch(ctx context.Context, u *url.URL) reply {
	if !f.robots.TestAgent(u.RequestURI(), agent) {
		return reply{err: errForbidden}
	}
	if slices.Contains(leafExtensions, strings.ToLower(path.Ext(u.Path))) {
		// Some origins refuse HEAD, or leave the length out. GET is the judge then.
		resp, err := f.send(ctx, http.MethodHead, u)
		if err == nil {
			_ = resp.Body.Close()
			if resp.StatusCode == http.StatusOK && resp.ContentLength > 0 && !hasReferences(mediaType(resp)) {
				return reply{size: resp.ContentLength}
			}
		}
	}
	resp, err := f.send(ctx, http.MethodGet, u)
	if err != nil {
		return reply{err: err}
	}
	defer resp.Body.Close()
	if to := location(resp, u); to != nil {
		return reply{redirect: true, targets: []*url.URL{to}}
	}
	if resp.StatusCode != http.StatusOK {
		return reply{err: fmt.Errorf("the origin answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))}
	}
	return read(resp, u)
}

// read takes the whole body, even one without references: a cache on the way
// keeps only what is complete.
func read(resp *http.Response, u *url.URL) reply {
	kind := mediaType(resp)
	if kind == "text/event-stream" {
		return reply{err: errors.New("it is an event stream")}
	}
	if resp.ContentLength > maxBody {
		return reply{size: resp.ContentLength}
	}
	document, err := io.ReadAll(io.LimitReader(resp.Body, maxDocument))
	if err != nil {
		return reply{err: err}
	}
	rest, err := io.Copy(io.Discard, io.LimitReader(resp.Body, maxBody-maxDocument+1))
	r := reply{size: int64(len(document)) + rest, err: err}
	if r.size > maxBody {
		r.err = errors.New("it states no length and runs past 64 MiB")
	}
	if kind == "" {
		kind, _, _ = strings.Cut(http.DetectContentType(document), ";")
	}
	if r.err != nil || !hasReferences(kind) {
		return r
	}
	var found references
	if kind == "text/css" {
		found.add(cssReferences(document)...)
	} else {
		found = htmlReferences(document, resp.Header.Get("Content-Type"))
	}
	if base := resolve(u, found.base); base != nil {
		u = base
	}
	seen := map[string]bool{}
	for _, written := range found.urls {
		if seen[written] || len(written) > maxURL {
			continue
		}
		if to := resolve(u, written); to != nil {
			r.targets = append(r.targets, to)
		}
		seen[written] = true
	}
	return r
}

func mediaType(resp *http.Response) string {
	kind, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
	return kind
}

func hasReferences(mediaType string) bool {
	return mediaType == "text/html" || mediaType == "application/xhtml+xml" || mediaType == "text/css"
}

// location returns where a redirect leads, and nil for any other reply.
func location(resp *http.Response, from *url.URL) *url.URL {
	if to := resp.Header.Get("Location"); resp.StatusCode/100 == 3 && to != "" {
		return resolve(from, to)
	}
	return nil
}

// resolve spells a reference as a browser would send it, or returns nil.
func resolve(base *url.URL, written string) *url.URL {
	written, _, _ = strings.Cut(written, "#")
	var escaped strings.Builder
	for _, b := range []byte(written) {
		if b <= ' ' || b > '~' || b == '"' || b == '<' || b == '>' {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	u, err := base.Parse(escaped.String())
	if err != nil || u.Host == "" {
		return nil
	}
	return u
}

// send makes one request, and makes it again if the origin says that it is busy.
func (f *fetcher) send(ctx context.Context, method string, u *url.URL) (*http.Response, error) {
	for attempt := 0; ; attempt++ {
		if err := f.pace.Wait(ctx); err != nil {
			return nil, err
		}
		bounded, cancel := context.WithTimeout(ctx, maxWait)
		req := &http.Request{Method: method, URL: u, Host: u.Host, Header: http.Header{"User-Agent": {agent}, "Accept": {"*/*"}}}
		resp, err := f.transport.RoundTrip(req.WithContext(bounded))
		if err != nil {
			cancel()
			return nil, err
		}
		resp.Body = cancelling{resp.Body, cancel}
		if attempt == retries || resp.StatusCode != http.StatusTooManyRequests && resp.StatusCode != http.StatusServiceUnavailable {
			return resp, nil
		}
		_ = resp.Body.Close()
		pause := time.Second << attempt
		if seconds, err := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 32); err == nil {
			pause = min(time.Duration(seconds)*time.Second, maxPause)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

type cancelling struct {
	io.ReadCloser
	cancel context.CancelFunc
}

func (c cancelling) Close() error {
	defer c.cancel()
	return c.ReadCloser.Close()
}
