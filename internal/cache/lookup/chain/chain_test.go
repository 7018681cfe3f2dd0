package chain

import (
	"strings"
	"testing"
	"time"
)

// stragglers are Links that never change.
type stragglers []string

func (s stragglers) Stragglers() []string   { return s }
func (stragglers) SliceTime() time.Duration { return 0 }

func TestEachNodeIsReferredToTheLastThatCanPassASliceOn(t *testing.T) {
	table, now := New("h", stragglers{"s"}), time.Now()
	for _, step := range []struct {
		slice, zone, peer string
		passesOn          bool
		after             time.Duration
		want              string
	}{
		{"x", "", "a", true, 0, "h"},
		{"x", "", "a", true, 0, "h"},
		{"x", "", "laptop", false, time.Second, "ah"},
		{"x", "", "s", true, 0, "ah"},
		{"x", "", "b", true, 0, "ah"},
		{"other", "", "c", true, 0, "h"},
		{"x", "far", "d", true, 0, "h"},
		{"x", "", "c", true, time.Second, "bah"},
		{"x", "", "d", true, 0, "cba"},
		{"x", "", "late", true, minLinger, "h"},
	} {
		now = now.Add(step.after)
		if got := table.Join(step.slice, step.zone, step.peer, step.passesOn, now); strings.Join(got, "") != step.want {
			t.Errorf("%+v: referred to %q", step, got)
		}
	}
}

func TestThoseWhoWaitAreLinedUpInOneOrderWithStragglersLast(t *testing.T) {
	for _, c := range []struct {
		source string
		leads  bool
		slow   stragglers
		want   string // The nodes ahead of the holder c, and of a, b, d and one that comes late.
	}{
		{"s", false, nil, "bas s as cba dcb"},
		{"s", false, stragglers{"s"}, "bas s as cba dcb"},
		{"s", false, stragglers{"c"}, "dba s as bas dba"},
		{"s", false, stragglers{"a"}, "bs dcb s cbs dcb"},
		{"s", true, nil, "cs acs bac dba"},
		{"s", true, stragglers{"c"}, "s as bas dba"},
		{"c", true, nil, "c ac bac sdb"},
	} {
		table, now := New("c", c.slow), time.Now()
		table.Wait("x", "gone")()
		for _, peer := range []string{"d", "a", "s", "b", "a"} {
			table.Wait("x", peer)
		}
		var got []string
		if c.leads {
			table.Lead("x", "", c.source, now)
		} else {
			ahead, _ := table.LineUp("x", "", c.source, func() {}, now)
			got = append(got, strings.Join(ahead, ""))
		}
		for _, peer := range []string{"a", "b", "d", "late"} {
			got = append(got, strings.Join(table.Join("x", "", peer, true, now), ""))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestAHolderLeavesTheLineToServeANodeAheadOfIt(t *testing.T) {
	table, left := New("b", stragglers{}), ""
	table.Wait("x", "a")
	table.Wait("x", "c")
	var serving string
	_, end := table.LineUp("x", "", "s", func() { left += serving }, time.Now())
	for _, serving = range []string{"c", "a"} {
		table.Serve("x", "", serving)
	}
	end()
	if table.Serve("x", "", "a"); left != "a" {
		t.Errorf("the holder left for %q", left)
	}
}
