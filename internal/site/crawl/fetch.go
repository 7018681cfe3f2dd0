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

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

const (
	agent = "Cobweb"
	// maxDocument is how much of a page is searched for references, and maxBody
	// how much of any reply is read.
	maxDocument = 8 << 20
	maxBody     = 64 << 20
	// One page gives at most maxTargets URLs of maxTargetBytes in all. A short
	// reference can resolve to a long URL, so the page's size doesn't bound them.
	maxTargets     = 50_000
	maxTargetBytes = 4 << 20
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
	// cut is set if the page has more targets than were taken.
	cut bool
	err error
	// outage marks an err that says nothing of whether the object exists.
	outage bool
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
		return reply{err: err, outage: origin.Classify(err).Kind != origin.Refused}
	}
	defer resp.Body.Close()
	if to := location(resp, u); to != nil {
		return reply{redirect: true, targets: []*url.URL{to}}
	}
	if resp.StatusCode != http.StatusOK {
		return reply{err: fmt.Errorf("the origin answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode)), outage: failing(resp)}
	}
	return read(resp, u)
}

// failing reports whether a reply says that the origin is down or too busy.
func failing(resp *http.Response) bool {
	return resp.StatusCode >= 500 || resp.StatusCode == http.StatusTooManyRequests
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
		return reply{err: err, outage: true}
	}
	rest, err := io.Copy(io.Discard, io.LimitReader(resp.Body, maxBody-maxDocument+1))
	r := reply{size: int64(len(document)) + rest, err: err, outage: err != nil}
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
	r.targets, r.cut = found.targets(u)
	return r
}

// targets resolves the references of the page at a URL, as far as the limits allow.
func (r references) targets(base *url.URL) (targets []*url.URL, cut bool) {
	if len(r.base) > maxURL {
		base = &url.URL{} // Only absolute references can do without it.
	} else if u := resolve(base, r.base); u != nil {
		base = u
	}
	seen, size := map[string]bool{}, 0
	for _, written := range r.urls {
		if seen[written] || len(written) > maxURL {
			continue
		}
		if len(seen) == maxTargets || size >= maxTargetBytes {
			return targets, true
		}
		if to := resolve(base, written); to != nil {
			targets, size = append(targets, to), size+len(to.String())
		} else {
			size += len(base.Path) // It cost as much to find out.
		}
		seen[written] = true
	}
	return targets, false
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

// resolve spells a reference as a browser would send it. It returns nil for one
// that is no URL, or too long a one.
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
	if err != nil || u.Host == "" || len(u.String()) > maxURL {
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
		if !wait.Sleep(ctx, pause) {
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
