package warm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

// maxSitemaps bounds the sitemaps that indexes can lead to.
const maxSitemaps = 1000

// Node is the admin port of a running node.
type Node interface {
	Post(ctx context.Context, route string, in, out any) error
}

// refusal is a Node's error that can tell a bad URL from a failing node.
type refusal interface {
	error
	BadRequest() bool
}

// Job is one run of the command, which drives a node through its admin port.
type Job struct {
	Node Node
	// Route is what is done with each URL: warm, pin or unpin.
	Route    string
	Header   http.Header
	Platform string
	Parallel int
	Stdin    io.Reader
	Warn     func(string)
}

// Report sums up a Job.
type Report struct {
	Cached int   `json:"cached"`
	Bytes  int64 `json:"bytes"`
	// Fetched counts the cached URLs that the cluster didn't have already.
	Fetched int `json:"fetched"`
	// Copies is the fewest nodes that keep any of the pins.
	Copies int      `json:"copies,omitempty"`
	Failed []Result `json:"failed"`
}

func isURL(text string) bool {
	text = strings.ToLower(text)
	return strings.HasPrefix(text, "http://") || strings.HasPrefix(text, "https://")
}

// Collect returns the given URLs and those in the lists and sitemaps, each once.
func (j *Job) Collect(ctx context.Context, urls, lists, sitemaps []string) ([]string, error) {
	for _, list := range lists {
		listed, err := j.readList(list)
		if err != nil {
			return nil, err
		}
		urls = append(urls, listed...)
	}
	sitemaps = unique(sitemaps)
	given := len(sitemaps)
	for i := 0; i < len(sitemaps); i++ {
		s, err := j.readSitemap(ctx, sitemaps[i], i < given)
		if err != nil {
			return nil, fmt.Errorf("sitemap %s: %w", sitemaps[i], err)
		}
		if urls, sitemaps = append(urls, s.URLs...), unique(append(sitemaps, s.Sitemaps...)); len(sitemaps) > maxSitemaps {
			return nil, fmt.Errorf("the index leads to more than %d sitemaps; warm them in parts", maxSitemaps)
		}
	}
	return unique(urls), nil
}

func (j *Job) readList(path string) (urls []string, err error) {
	use := func(line string) error {
		if line = strings.Trim(line, `"`); !isURL(line) {
			return textfile.Skip(errors.New("it is not an http:// or https:// URL"))
		}
		urls = append(urls, line)
		return nil
	}
	var summary textfile.Summary
	if path == "-" {
		summary, err = textfile.Scan("standard input", j.Stdin, use)
	} else {
		summary, err = textfile.Lines(path, use)
	}
	if warning := summary.Warning(); warning != "" && err == nil {
		j.Warn(warning)
	}
	return urls, err
}

// readSitemap opens a file only if the operator named it: an index can't.
func (j *Job) readSitemap(ctx context.Context, name string, mayBeFile bool) (s Sitemap, err error) {
	if isURL(name) || !mayBeFile {
		err = j.Node.Post(ctx, "sitemap", Request{URL: name}, &s)
		return s, err
	}
	f, err := os.Open(name)
	if err != nil {
		return s, errors.Unwrap(err)
	}
	defer f.Close()
	return ReadSitemap(f)
}

func unique(all []string) []string {
	seen, kept := make(map[string]bool, len(all)), make([]string, 0, len(all))
	for _, text := range all {
		if !seen[text] {
			seen[text], kept = true, append(kept, text)
		}
	}
	return kept
}

// Run has the node fetch the URLs, and calls done after each. It fails only if
// the node can't be asked.
func (j *Job) Run(ctx context.Context, urls []string, done func()) (Report, error) {
	report := Report{Failed: []Result{}}
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(j.Parallel)
	for _, url := range urls {
		if ctx.Err() != nil {
			return report, errors.Join(group.Wait(), ctx.Err())
		}
		group.Go(func() error {
			result := Result{URL: url}
			err := j.Node.Post(ctx, j.Route, Request{URL: url, Header: j.Header, Platform: j.Platform}, &result)
			if refused, ok := errors.AsType[refusal](err); ok && refused.BadRequest() {
				result.Error = refused.Error()
			} else if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			report.add(result)
			done()
			return nil
		})
	}
	err := group.Wait()
	return report, err
}

func (r *Report) add(result Result) {
	if result.Error != "" {
		r.Failed = append(r.Failed, result)
		return
	}
	if r.Cached++; r.Cached == 1 || result.Copies < r.Copies {
		r.Copies = result.Copies
	}
	r.Bytes += result.Bytes
	if result.Source == "origin" {
		r.Fetched++
	}
}
