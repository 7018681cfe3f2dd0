package crawl

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"

	"github.com/temoto/robotstxt"
	"golang.org/x/time/rate"
)

var errForbidden = errors.New("robots.txt forbids it: allow the user agent " + agent + " there")

// The least that RFC 9309 asks of a crawler, in 2.5 and 2.3.1.2.
const (
	maxRobots       = 500 << 10
	robotsRedirects = 5
)

// newFetcher reads the site's robots.txt, and sets the pace by it.
func newFetcher(ctx context.Context, root *url.URL, cfg Config) (*fetcher, error) {
	f := &fetcher{transport: cfg.Transport, pace: rate.NewLimiter(rate.Limit(cfg.Rate), 1)}
	u := resolve(root, "/robots.txt")
	text, err := f.readRobots(ctx, u)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", u, err)
	}
	f.robots = parseRobots(text)
	if delay := f.robots.FindGroup(agent).CrawlDelay; delay > 0 {
		f.pace.SetLimit(min(f.pace.Limit(), rate.Every(delay)))
	}
	return f, nil
}

// readRobots returns nothing for a site without the file. A failing origin is an
// error, since then everything counts as forbidden (RFC 9309, 2.3.1.4).
func (f *fetcher) readRobots(ctx context.Context, u *url.URL) ([]byte, error) {
	for range 1 + robotsRedirects {
		resp, err := f.send(ctx, http.MethodGet, u)
		if err != nil {
			return nil, err
		}
		text, err := io.ReadAll(io.LimitReader(resp.Body, maxRobots))
		_ = resp.Body.Close()
		switch u = location(resp, u); {
		case u != nil:
		case resp.StatusCode/100 == 2:
			return text, err
		case failing(resp):
			return nil, fmt.Errorf("the origin answered %d, so nothing may be crawled: try again later", resp.StatusCode)
		default:
			return nil, nil
		}
	}
	return nil, nil
}

var robotsLine = regexp.MustCompile(`(?i)^\s*(?:(user-agent)\s*:\s*[^\s#]+|(?:dis)?allow\s*:\s*[^\s#]*|crawl-delay\s*:\s*\d{1,5}(?:\.\d+)?)`)

// parseRobots hands the library only the lines that it can use, because it rejects
// a whole file for one bad line, and the other lines must hold (RFC 9309, 2.3.1.5).
func parseRobots(text []byte) *robotstxt.RobotsData {
	var usable []byte
	lines := bytes.FieldsFuncSeq(bytes.TrimPrefix(text, []byte("\ufeff")), func(r rune) bool { return r == '\r' || r == '\n' })
	for line := range lines {
		if m := robotsLine.FindSubmatch(line); m != nil && (usable != nil || m[1] != nil) {
			usable = append(append(usable, bytes.ToValidUTF8(m[0], nil)...), '\n')
		}
	}
	robots, err := robotstxt.FromBytes(usable)
	if err != nil {
		robots, _ = robotstxt.FromString("User-agent: *\nDisallow: /\n")
	}
	return robots
}
