package uplink

import (
	"fmt"
	"net/url"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestManyHostsLoseNoByteAndNoBusyHost(t *testing.T) {
	l, meter := New(true, Saved{}), new(Meter)
	const hosts = 10 * keptHosts
	for i := range hosts {
		l.Tunnel(fmt.Sprint(i, ".example.org:443"), 1, 9)
		l.Tunnel("busy.example.org:443", 0, 5)
		l.Served(meter, "quiet.example.org", 0, int64(i/(hosts-1)))
	}
	f := l.Figures()
	var served int64
	for _, h := range f.Hosts {
		served += h.ServedBytes
	}
	if len(f.Hosts) > 2*keptHosts || f.UplinkBytes != 15*hosts || served != 14*hosts+1 {
		t.Errorf("%d hosts, %d bytes, %d served", len(f.Hosts), f.UplinkBytes, served)
	}
	if top := f.Top(2); top.UplinkBytes != f.UplinkBytes || top.Hosts[1].Host != "busy.example.org" || top.Hosts[1].UplinkBytes != 5*hosts {
		t.Errorf("the top two: %+v", top)
	}
}

func TestFiguresAgeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(true, Saved{})
		l.Tunnel("example.org", 0, 1)
		for _, want := range []int64{1, 0} {
			time.Sleep(period + time.Minute)
			if l = New(true, l.Save()); l.Figures().UplinkBytes != want {
				t.Errorf("%d bytes are left, want %d", l.Figures().UplinkBytes, want)
			}
		}
	})
}

func TestWarnings(t *testing.T) {
	f := Merge(Figures{Presets: map[string]int64{"apt": 1}, Hosts: []Host{
		{Host: "registry.example.org", Requests: 12, Kind: "oci", NotCached: map[string]Cost{"status": {Requests: 12}}},
		{Host: "fine.example.org", Requests: 12, NotCached: map[string]Cost{"status": {Requests: 1}}},
		{Host: "big.example.org", UplinkBytes: 2 * enoughBytes, NotCached: map[string]Cost{Tunnel: {Bytes: enoughBytes}, FetchedAgain: {Bytes: enoughBytes}}},
	}})
	mirrors := []*url.URL{{Scheme: "https", Host: "registry.example.org"}, {Scheme: "https", Host: "fine.example.org"}}
	got := f.Warnings(mirrors, []string{"apt", "npm"}, func(string, string) bool { return false })
	for i, want := range []string{`repo = ["oci=https://registry.example.org"]`, "--preset npm", "50% of the uplink is tunnelled", "raise --disk"} {
		if len(got) != 4 || !strings.Contains(got[i], want) {
			t.Fatalf("want %q in %q", want, got)
		}
	}
	if got := f.Warnings(mirrors, []string{"npm"}, func(_, reason string) bool { return reason == Tunnel || reason == Registry }); len(got) != 1 {
		t.Errorf("once the advice is taken, only the disk should be left of %q", got)
	}
}

func TestAdviceNamesWhatCanBeCuredAndNamesItOnce(t *testing.T) {
	f := Merge(Figures{Hosts: []Host{
		{Host: "mail.example.org", UplinkBytes: 100, NotCached: map[string]Cost{"private": {Bytes: 60}, ClientDirectives: {Bytes: 40}}},
		{Host: "storage.example.org", UplinkBytes: 90, Registry: "https://registry.example.org", NotCached: map[string]Cost{"signed": {Bytes: 90}}},
		{Host: "registry.example.org", UplinkBytes: 80, Kind: oci, NotCached: map[string]Cost{"credentials": {Bytes: 80}}},
	}})
	f.Advise(func(string, string) bool { return false })
	if h := f.Hosts; !strings.Contains(h[0].Advice.Config, "ignore-client-directives") || h[1].Advice.Config != `repo = ["oci=https://registry.example.org"]` || h[2].Advice != nil {
		t.Errorf("got %+v, %+v and %+v", h[0].Advice, h[1].Advice, h[2].Advice)
	}
}

func TestAHostileNameIsNeverOfferedForPasting(t *testing.T) {
	for _, host := range []string{"*", "a\"]\npublic = true\n#", "\x1b[2J"} {
		f := Merge(Figures{Hosts: []Host{{Host: host, UplinkBytes: 1, NotCached: map[string]Cost{Tunnel: {Bytes: 1}}}}})
		f.Advise(func(string, string) bool { return false })
		var text strings.Builder
		if err := f.WriteText(&text); err != nil || f.Hosts[0].Advice.Config != "" || strings.Contains(text.String(), "\x1b") || strings.Contains(text.String(), "\npublic") {
			t.Errorf("%q: %v\n%s", host, err, &text)
		}
	}
}

func BenchmarkAMillionHosts(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc) / (1 << 20)
	}
	for b.Loop() {
		before, l := heap(), New(true, Saved{})
		for i := range 1_000_000 {
			l.Tunnel(fmt.Sprint(i, ".example.org"), 1, 1)
		}
		b.ReportMetric(heap()-before, "MiB")
		runtime.KeepAlive(l)
	}
}
