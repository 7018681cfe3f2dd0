package repos_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// changing is an upstream that has one file at every path.
type changing struct {
	*testkit.Origin
	content atomic.Pointer[[]byte]
}

func newChanging(t *testing.T, content []byte) *changing {
	o := &changing{}
	o.content.Store(&content)
	o.Origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		content := *o.content.Load()
		sendFile(w, r, http.DetectContentType(content), content)
	})
	return o
}

func storedKeys(n *cluster.Node, part string) (keys []string) {
	n.Parts.Store.RemoveMatching(func(key string) bool {
		if strings.Contains(key, part) {
			keys = append(keys, key)
		}
		return false
	}, object.Now())
	return keys
}

func stored(c *cluster.Cluster, part string) (count int) {
	for _, n := range c.Nodes {
		count += len(storedKeys(n, part))
	}
	return count
}

func TestFileThatIsReadInRangesIsChecked(t *testing.T) {
	t.Parallel()
	right := testkit.Bytes(40, payload)
	o := newChanging(t, testkit.Bytes(41, payload))
	c, blob := serve(t, "oci="+o.URL), "/blobs/"+digestOf(right)
	inHalves := func() []byte {
		second := get(t, c.Nodes[0], "/v2/app"+blob, "Range", fmt.Sprintf("bytes=%d-%d", payload/2, payload-1))
		return append(get(t, c.Nodes[0], "/v2/app"+blob, "Range", fmt.Sprintf("bytes=0-%d", payload/2-1)).Body, second.Body...)
	}
	inHalves()
	testkit.Eventually(t, "the wrong copy is removed", func() bool {
		// Times cross the wire as ages, so a copy from within a few round trips of when a node
		// heard of the purge may be taken for a purged one.
		var trip time.Duration
		for _, n := range c.Nodes {
			trip = max(trip, n.Parts.Network.View().Farthest())
		}
		recent := slices.ContainsFunc(c.Nodes, func(n *cluster.Node) bool {
			at := n.Parts.Purger.Latest()
			return at == 0 || object.Now().Sub(at) <= 2*trip
		})
		return !recent && strings.Contains(c.Nodes[0].Log(), "did not match its digest") && stored(c, " 0-131072") == 0
	})
	if o.content.Store(&right); !bytes.Equal(inHalves(), right) {
		t.Error("the wrong copy was served again")
	}
	testkit.Eventually(t, "the right copy is on record, for its realm and for everyone", func() bool {
		records := map[string]bool{}
		for _, n := range c.Nodes {
			for _, key := range storedKeys(n, "digest://") {
				records[key] = true
			}
		}
		return len(records) == 2
	})
	before := o.Sent()
	if testkit.WantReply(t, get(t, c.Nodes[1], "/v2/other"+blob), http.StatusOK, string(right)); o.Sent() != before {
		t.Errorf("another repository's pull cost %d bytes", o.Sent()-before)
	}
}

// A slice can be evicted and fetched again after its file was checked.
func TestRangeNeverComesFromAnotherUpstreamsCopy(t *testing.T) {
	t.Parallel()
	content := testkit.Bytes(42, payload)
	c, blob := serve(t, "oci/first.test="+newChanging(t, content).URL, "oci/second.test="+newChanging(t, content).URL), "/app/blobs/"+digestOf(content)
	testkit.WantReply(t, get(t, c.Nodes[0], "/v2/first.test"+blob), http.StatusOK, string(content))
	for _, n := range c.Nodes {
		for _, key := range storedKeys(n, " 0-131072") {
			m := *n.Parts.Store.Get(key)[0].Meta
			m.Version, m.Asked = m.Version+2, object.Now()
			if _, err := n.Parts.Store.Put(&m, make([]byte, m.Length), object.Placed); err != nil {
				t.Fatal(err)
			}
		}
	}
	testkit.WantReply(t, get(t, c.Nodes[1], "/v2/second.test"+blob, "Range", "bytes=0-99"), http.StatusPartialContent, string(content[:100]))
}

func TestResumedDownloadNeverMixesVersions(t *testing.T) {
	t.Parallel()
	old, current := testkit.Bytes(43, 1000), testkit.Bytes(44, 1000)
	o := newChanging(t, old)
	n, path := serve(t, "npm="+o.URL).Nodes[0], "/npm/a/-/a-1.0.0.tgz"
	tag := get(t, n, path, "Authorization", alice).Header.Get("Etag")
	testkit.WantReply(t, get(t, n, path, "Authorization", alice, "Range", "bytes=500-", "If-Range", tag), http.StatusPartialContent, string(old[500:]))
	o.content.Store(&current)
	testkit.WantReply(t, get(t, n, path, "Authorization", bob, "Range", "bytes=500-", "If-Range", tag), http.StatusOK, string(current))
}

func TestFileThatChangesAfterItsGrantIsNotKeptAsTheFormer(t *testing.T) {
	t.Parallel()
	old, current := testkit.Bytes(45, 1000), testkit.Bytes(46, 1000)
	var changed atomic.Bool
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		sendFile(w, r, "application/octet-stream", map[bool][]byte{true: current, false: old}[r.Method == http.MethodGet && !changed.Swap(true)])
	})
	n, path := serve(t, "npm="+o.URL).Nodes[0], "/npm/a/-/a-1.0.0.tgz"
	get(t, n, path, "Authorization", alice)
	testkit.WantReply(t, get(t, n, path, "Authorization", alice), http.StatusOK, string(old))
}

func TestPageInPlaceOfAFileIsNotKeptForGood(t *testing.T) {
	t.Parallel()
	o, content := newChanging(t, []byte("<html>Down for maintenance")), []byte("module m.test\n")
	c, paths := serve(t, "go="+o.URL), []string{"/go/m.test/@v/v1.0.0.mod", "/go/m.test/@v/v1.0.0.zip"}
	for _, path := range paths {
		wantStatus(t, get(t, c.Nodes[0], path), http.StatusOK, "maintenance")
	}
	o.content.Store(&content)
	for _, path := range paths {
		testkit.WantReply(t, get(t, c.Nodes[1], path), http.StatusOK, string(content))
	}
}

func TestEmptyAnswerIsCheckedToo(t *testing.T) {
	t.Parallel()
	content := []byte("content")
	o := newChanging(t, nil)
	n, path := serve(t, "oci="+o.URL).Nodes[0], "/v2/app/blobs/"
	wantStatus(t, get(t, n, path+digestOf(content)), http.StatusBadGateway, "has another digest")
	testkit.WantReply(t, get(t, n, path+digestOf(nil)), http.StatusOK, "")
}
