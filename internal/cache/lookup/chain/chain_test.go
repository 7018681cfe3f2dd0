package chain

import (
	"slices"
	"testing"
	"time"
)

func TestEachNodeIsReferredToTheLastThatCanPassASliceOn(t *testing.T) {
	table, now := New(), time.Now()
	for _, step := range []struct {
		slice, zone, peer string
		passesOn          bool
		after             time.Duration
		want              string
	}{
		{"s", "", "a", true, 0, ""},
		{"s", "", "a", true, 0, ""},
		{"s", "", "laptop", false, time.Second, "a"},
		{"s", "", "b", true, 0, "a"},
		{"other", "", "c", true, 0, ""},
		{"s", "far", "d", true, 0, ""},
		{"s", "", "c", true, time.Second, "b"},
		{"s", "", "late", true, linger, ""},
	} {
		now = now.Add(step.after)
		if got, _ := table.Join(step.slice, step.zone, step.peer, step.passesOn, now); got != step.want {
			t.Errorf("%+v: referred to %q", step, got)
		}
	}
}

func TestANodeKeepsOutOfChainsAfterASlowOne(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		own, holders, took time.Duration
		others             int
		willing            bool
	}{
		{350 * ms, 350 * ms, 1400 * ms, 3, true},
		{350 * ms, 350 * ms, 1400 * ms, 0, false},
		{40 * ms, 0, 1400 * ms, 3, false},
		{0, 40 * ms, 1400 * ms, 3, false},
		{0, 0, time.Minute, 0, true},
		{ms, ms, 100 * ms, 0, true},
	} {
		table, now := New(), time.Now()
		if c.own > 0 {
			table.Begin(now.Add(-c.own)).End(true, now)
		}
		a := table.Begin(now.Add(-c.took))
		for range c.others {
			table.Begin(now)
		}
		a.Chained, a.Pace = true, c.holders
		if a.End(true, now); table.Willing(now) != c.willing || !table.Willing(now.Add(rest)) {
			t.Errorf("%+v: willing is %v", c, table.Willing(now))
		}
	}
}

func TestThoseWhoWaitAreLinedUpInOneOrderWithTheHolderAmongThem(t *testing.T) {
	for _, source := range []string{"s", "c"} {
		table, now, left := New(), time.Now(), 0
		table.Wait("x", "gone")()
		for _, peer := range []string{"d", "a", "s", "b", "a"} {
			defer table.Wait("x", peer)()
		}
		previous, end := table.LineUp("x", "", source, "c", func() { left++ }, now)
		order := []string{previous}
		for _, peer := range []string{"a", "b", "d", "late"} {
			previous, _ := table.Join("x", "", peer, true, now)
			order = append(order, previous)
		}
		if want := map[string][]string{"s": {"b", "s", "a", "", "d"}, "c": {"", "", "a", "b", "s"}}[source]; !slices.Equal(order, want) {
			t.Errorf("from %s, the nodes before c, a, b, d and late are %q", source, order)
		}
		if end == nil {
			continue
		}
		table.Serve("x", "", "d")
		table.Serve("x", "", "a")
		end()
		if table.Serve("x", "", "b"); left != 1 {
			t.Errorf("the holder left the chain %d times", left)
		}
	}
}

func TestALoneReaderIsNotLinedUp(t *testing.T) {
	table := New()
	defer table.Wait("x", "source")()
	if previous, _ := table.LineUp("x", "", "source", "self", nil, time.Now()); previous != "" {
		t.Errorf("the holder follows %q", previous)
	}
}
