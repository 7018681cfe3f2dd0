package workload

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
)

// A replay keeps pauses of up to maxPause, so that one wrong date cannot stretch a
// run over years. At another pace than the log's they are cut to maxScaledPause,
// or else the nights would take up most of the run.
const (
	maxPause       = 31 * 24 * time.Hour
	maxScaledPause = 10 * time.Minute
)

// Replay makes a workload of the successful GET requests in an access log, the
// first s.Requests of them if that is set. With s.Rate the log is played faster
// or slower to reach that mean rate. An object has the largest size logged for
// it, or s.MedianSize if there is none. Each client keeps to one node.
func Replay(path string, s Spec) (*Workload, textfile.Summary, error) {
	var (
		objects          []Object
		requests         []Request
		first            time.Time
		indexes, clients = map[string]int32{}, map[string]int32{}
	)
	summary, err := accesslog.Read(path, func(e accesslog.Entry) error {
		if !replayable(e) || s.Requests > 0 && len(requests) == s.Requests {
			return nil
		}
		if len(requests) == 0 {
			first = e.Time
		}
		if strings.HasPrefix(e.URL, "/") {
			e.URL = Host + e.URL
		}
		index := number(indexes, e.URL)
		if int(index) == len(objects) {
			objects = append(objects, Object{URL: e.URL, Lifetime: Forever})
		}
		if e.Status != http.StatusNotModified {
			objects[index].Size = max(objects[index].Size, min(e.Bytes, 1<<40))
		}
		requests = append(requests, Request{At: e.Time.Sub(first), Object: index, Client: number(clients, e.Client)})
		return nil
	})
	if err != nil {
		return nil, summary, err
	}
	if len(requests) == 0 {
		return nil, summary, fmt.Errorf("%s: none of its %d requests is a GET that was answered with 200, 206 or 304", path, summary.Lines)
	}
	for i := range objects {
		objects[i].Size = cmp.Or(objects[i].Size, s.MedianSize)
	}
	retime(requests, s)
	return FromRequests("replay", objects, requests), summary, nil
}

func replayable(e accesslog.Entry) bool {
	return strings.EqualFold(e.Method, http.MethodGet) &&
		(e.Status == http.StatusOK || e.Status == http.StatusPartialContent || e.Status == http.StatusNotModified)
}

// number gives each name the next free number on first sight.
func number(numbers map[string]int32, name string) int32 {
	n, ok := numbers[name]
	if !ok {
		n = int32(len(numbers))
		numbers[strings.Clone(name)] = n
	}
	return n
}

// retime sorts the requests and starts them at zero. Most logs count whole
// seconds, so requests with the same time are spread over the time that follows.
func retime(requests []Request, s Spec) {
	slices.SortStableFunc(requests, func(a, b Request) int { return cmp.Compare(a.At, b.At) })
	now, longest := time.Duration(0), maxPause
	if s.Rate > 0 {
		longest = maxScaledPause
	}
	for start, end := 0, 0; start < len(requests); start = end {
		for end < len(requests) && requests[end].At == requests[start].At {
			end++
		}
		gap := time.Second
		if end < len(requests) {
			gap = time.Duration(min(uint64(requests[end].At-requests[start].At), uint64(longest)))
		}
		for i := start; i < end; i++ {
			requests[i].At = now + min(gap, time.Second)*time.Duration(i-start)/time.Duration(end-start)
		}
		now += gap
	}
	if s.Rate > 0 {
		scale := float64(s.at(float64(len(requests)))) / float64(now)
		for i := range requests {
			requests[i].At = time.Duration(float64(requests[i].At) * scale)
		}
	}
}
