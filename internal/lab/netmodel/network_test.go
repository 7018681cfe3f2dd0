package netmodel

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestGeneratedNetworksAreSeededMetricsWithTheGivenMean(t *testing.T) {
	const nodes = 24
	for _, kind := range []string{"uniform", "waxman", "transit-stub", "power-law"} {
		c := Config{Kind: kind, Nodes: nodes, Hop: 5 * time.Millisecond, Seed: 3}
		n, err := New(c)
		if again, _ := New(c); err != nil || !reflect.DeepEqual(n, again) {
			t.Fatalf("%s: not repeatable (%v)", kind, err)
		}
		var all []time.Duration
		var sum time.Duration
		for a := range nodes {
			for b := range nodes {
				rtt, detour := n.RTT(a, b), n.RTT(a, 0)+n.RTT(0, b)
				if (rtt == 0) != (a == b) || (rtt-n.RTT(b, a)).Abs() > time.Microsecond || rtt > detour+time.Microsecond {
					t.Fatalf("%s: %d to %d takes %v, back %v, through 0 %v", kind, a, b, rtt, n.RTT(b, a), detour)
				}
				if a != b {
					all, sum = append(all, rtt), sum+rtt
				}
			}
		}
		if mean := sum / time.Duration(len(all)); (mean - c.Hop).Abs() > time.Microsecond {
			t.Errorf("%s: the mean is %v", kind, mean)
		}
		if varied := slices.Max(all) > 2*slices.Min(all); varied == (kind == "uniform") {
			t.Errorf("%s: times run from %v to %v", kind, slices.Min(all), slices.Max(all))
		}
	}
}

func TestTransferTime(t *testing.T) {
	n, _ := New(Config{Nodes: 2, OriginRate: 1000})
	if n.OriginTransfer(500) != time.Second/2 || n.PeerTransfer(500) != 0 {
		t.Errorf("got %v and %v", n.OriginTransfer(500), n.PeerTransfer(500))
	}
}

var spellings = []string{
	"0 1.5 20\n1.5 0 3\n20 3 0\n",
	"0, 1.5, 20\n1.5, 0, 3\n20, 3, 0",
	"Round trips\n;a;b;c\na;0;1,5;20\nb;1,5;0;3\n;;;\nc;20;3;0\n",
	"\"\",\"a\",\"b\",\"c\"\n\"a\",\"\",\"1.5\",\"20\"\n\"b\",\"1.5\",\"\",\"3\"\n\"c\",\"20\",\"3\",\"-\"\n",
	"-\t1.5 ms\t20 ms\n1.5 ms\t-\t3 ms\n20 ms\t3 ms\t-\n",
	",a\tb,c 🙂,d\na\tb,0,1.5,20\nc 🙂,1.5,0,3\nd,20,3,0\n",
	"\"a\t1\"\t0\t1.5\t20\nb\tc\t1.5\t0\t3\nNan\t20\t3\t0\n",
	",node 1,node 2,node 3\nnode 1,0,1.5,20\nnode 2,1.5,0,3\nnode 3,20,3,0\n",
	"\"Paris, FR\",0,1.5,20\n\"a;b|c \"\"2\"\"\",1.5,0,3\n🇯🇵 Tokyo east side,20,3,0\n",
	"New York 🗽 0 1,5 ms 20\n\"node 2\" 1,5 0 3\nSão\tPaulo  20  3  0\n",
	"| | a | b | c |\n|---|---|---|---|\n| a | 0 | 1.5 | 20 |\n| b | 1.5 | 0 | 3 |\n| c | 20 | 3 | 0 |\n",
	"node 1\t0\t1.5\t20\nnode 2\t1.5\t0\t3\n53 µm, x\t20\t3\t0\n",
	"node 1, 0, 1.5, 20\nnode 2, 1.5, 0, 3\nnode 3, 20, 3, 0\n",
	"node 1 ; 0 ; 1,5 ; 20\nnode 2 ; 1,5 ; 0 ; 3\nnode 3 ; 20 ; 3 ; 0\n",
	",1.5,20\n1.5,,3\n20,3,\n",
	",1,2,3\n1,0,1.5,20\n2,1.5,0,3\n3,20,3,0\n",
}

func TestMatrixSpellings(t *testing.T) {
	for _, text := range spellings {
		n, summary, err := parseMatrix("m", strings.NewReader(text), Config{})
		if err != nil || summary.Skipped > 0 {
			t.Errorf("%q: %v %s", text, err, summary.Warning())
		} else if n.Nodes() != 3 || n.RTT(0, 1) != 1500*time.Microsecond || n.RTT(2, 0) != 20*time.Millisecond || n.RTT(1, 2) != 3*time.Millisecond {
			t.Errorf("%q: got %v", text, n.rtt)
		}
	}
}

func TestMatrixFaults(t *testing.T) {
	for text, want := range map[string]string{
		"0 1 2\n1 0\n2 1 0\n":    "m:2: this row has 2",
		"0 1 2\n1 0 -3\n2 1 0\n": `m:2: column 3: "-3"`,
		"a,n/a,1\nb,1,0\n":       `m:1: column 2: "n/a"`,
		"0 NaN\n1 0\n":           "m:1: column 2",
		"0 1 2\n1 0 3\n":         "must be square",
		"0 1 2\n1 0 3\n2":        "m:3: this row has 1",
		"0 1\n1 0\n":             "has 2 nodes, not 3",
		"hello\n":                "no round-trip times",
	} {
		if _, _, err := parseMatrix("m", strings.NewReader(text), Config{Nodes: 3}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzMatrix(f *testing.F) {
	for _, text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, _, err := parseMatrix("m", strings.NewReader(text), Config{})
		if err != nil {
			return
		}
		for i := range n.Nodes() * n.Nodes() {
			if rtt := n.RTT(i/n.Nodes(), i%n.Nodes()); rtt < 0 || rtt > 2*time.Minute {
				t.Fatalf("accepted %v", rtt)
			}
		}
	})
}
