package status

import (
	"encoding/json"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

func member(name, position string) Member {
	return Member{Name: name, ID: "id-" + name, Position: position}
}

func TestSectionsTravelAsTopLevelKeysAndPrintAsText(t *testing.T) {
	sent := Node{
		Vitals:   Vitals{Member: member("a", "0")},
		Peers:    []Peer{{Member: member("b\x1b[2J", "1")}},
		Sections: admin.Sections{"extra": json.RawMessage(`{"summary":"two\nlines"}`)},
	}
	data, err := json.Marshal(sent)
	if err != nil || !strings.HasSuffix(string(data), `,"extra":{"summary":"two\nlines"}}`) {
		t.Fatalf("%s, %v", data, err)
	}
	var got Node
	if err := json.Unmarshal(data, &got); err != nil || !reflect.DeepEqual(got, sent) {
		t.Fatalf("read back %+v, %v", got, err)
	}
	var text strings.Builder
	if err := got.WriteText(&text); err != nil || !strings.Contains(text.String(), `two\nlines`) || !strings.Contains(text.String(), `b\x1b[2J`) {
		t.Errorf("printed %q, %v", &text, err)
	}
}

func TestHistoryKeepsEachSpanAndForgetsTheRest(t *testing.T) {
	var h History
	for tick := range int64(2 * 60 * 12) { // Two hours of one local hit a tick.
		h.Record(Traffic{Local: Flow{Requests: tick + 1}})
	}
	for span, want := range map[string]int64{"5m": 60, "1h": 720, "24h": 1440} {
		var sum int64
		for _, counts := range h.Series(span).Requests {
			sum += counts[0]
		}
		if sum != want {
			t.Errorf("%s holds %d requests, want %d", span, sum, want)
		}
	}
}

func TestCombineCountsEachNodeOnceAndListsThoseMissing(t *testing.T) {
	a := Node{Vitals: Vitals{Member: member("a", "0000000000000000"), Ready: true}}
	b := Node{Vitals: Vitals{Member: member("b", "8000000000000000"), Ready: true}}
	a.Peers = []Peer{{Member: b.Member}, {Member: member("c", "c000000000000000")}}
	a.Absent = []Peer{{Member: member("d", "4000000000000000")}}
	a.Traffic = Traffic{Local: Flow{3, 3 << 20}, Origin: Flow{1, 1 << 20}, Timing: Timing{ClusterSeconds: 0.5}}
	b.Traffic = Traffic{Fetched: Flow{1, 1 << 20}, Timing: Timing{Origin: Flow{1, 1 << 20}, OriginWaitSeconds: 1, OriginBodySeconds: 2}}
	b.Sections = admin.Sections{"replication": json.RawMessage(`{"warnings":["full"],"hottest":[{"url":"x","rate":1},{"url":"y","rate":2}]}`)}

	c := Combine([]Contribution{{Node: a}, {Node: a}, {Node: b}, {Node: b}})
	for i, want := range []Row{{Health: Up, Share: 0.5}, {Health: Up, Share: 0.25}, {Health: Silent, Share: 0.25}, {Health: Down}} {
		if got := c.Nodes[i]; got.Health != want.Health || got.Share != want.Share {
			t.Errorf("%s is %s with %v, want %s with %v", got.Name, got.Health, got.Share, want.Health, want.Share)
		}
	}
	if c.BytesSaved != 3<<20 || math.Abs(c.SecondsSaved-8.5) > 1e-9 {
		t.Errorf("saved %d bytes and %v s, want three downloads of 3 s less the wait for peers", c.BytesSaved, c.SecondsSaved)
	}
	if len(c.Hottest) != 2 || c.Hottest[0].URL != "y" || !reflect.DeepEqual(c.Warnings, []string{"b: full"}) {
		t.Errorf("hottest %v, warnings %q", c.Hottest, c.Warnings)
	}
}

func TestTheRouteEndsAtTheFirstFreshCopy(t *testing.T) {
	fresh, stale := []Copy{{LifetimeSeconds: 60}}, []Copy{{AgeSeconds: 61, LifetimeSeconds: 60}}
	for _, c := range []struct {
		atReplica, atHome []Copy
		refusal           string
		route, reason     string
	}{
		{fresh, fresh, "", "asker replica", "Cached on 2 nodes"},
		{stale, fresh, "", "asker home", "fresh for another 60 s"},
		{nil, stale, "", "asker home origin", "stale"},
		{nil, nil, "it is private", "asker home origin", "Not cached: it is private."},
	} {
		var e Explanation
		e.Conclude([]KeyReport{
			{Holder: Holder{Member: member("asker", "")}, Distance: 2, Next: []Hop{{ID: "id-gone"}, {ID: "id-replica", StoredOnly: true}, {ID: "id-home"}}},
			{Holder: Holder{Member: member("replica", ""), Copies: c.atReplica}, Distance: 3},
			{Holder: Holder{Member: member("home", ""), Copies: c.atHome}, Distance: 1, Refusal: c.refusal, Next: []Hop{{ID: "id-asker"}}},
		})
		var route []string
		for _, m := range e.Route {
			route = append(route, m.Name)
		}
		if got := strings.Join(route, " ") + pick(e.FromOrigin, " origin", ""); got != c.route || e.Home.Name != "home" || !strings.Contains(e.Reason, c.reason) {
			t.Errorf("route %q to %s, %q; want %q, %q", got, e.Home.Name, e.Reason, c.route, c.reason)
		}
	}
}
