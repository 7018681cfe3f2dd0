package acmecert

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
)

func TestNames(t *testing.T) {
	got, err := Names([]string{" B.example.org.", "bücher.example.org", "*.cdn.example.org", "a.cdn.example.org", "b.example.org", "a.b.cdn.example.org"})
	if want := "*.cdn.example.org a.b.cdn.example.org b.example.org xn--bcher-kva.example.org"; err != nil || strings.Join(got, " ") != want {
		t.Errorf("got %v, %v", got, err)
	}
	for _, name := range []string{"", "localhost", "192.0.2.1", "https://example.org", "example.org:443", "a.*.example.org", "*.*.example.org", "a..org", "a b.org"} {
		if _, err := Names([]string{name}); err == nil {
			t.Errorf("%q is taken", name)
		}
	}
}

// orderers runs a group in simulated time, each node seeing the others' cards a
// tick late. It returns who ordered, in turn, until an order works.
func orderers(span time.Duration, arrivals []time.Duration, works func(node int) bool) (ordered []int) {
	cards, turns, done := make([]card, len(arrivals)), make([]turn, len(arrivals)), false
	for now := time.Duration(0); now < span && !done; now += tickEvery {
		seen := append([]card{}, cards...)
		for i := range cards {
			if now < arrivals[i] {
				continue
			}
			cards[i].distance, cards[i].Due = uint64(1+i), true
			group := []card{cards[i]}
			for j, c := range seen {
				if j != i && c.distance > 0 {
					group = append(group, c)
				}
			}
			if turns[i].next(true, group, time.Unix(1e9, 0).Add(now)) {
				if ordered = append(ordered, i); works(i) {
					done = true
				} else {
					cards[i].Failures++
				}
			}
			cards[i].Ordering = turns[i].claimed()
		}
	}
	return ordered
}

func TestOneNodeOrdersWheneverTheOthersArrive(t *testing.T) {
	for first := time.Duration(0); first < 6*time.Second; first += tickEvery {
		for second := time.Duration(0); second < 6*time.Second; second += tickEvery {
			if got := orderers(time.Minute, []time.Duration{first, second, 0}, func(int) bool { return true }); len(got) != 1 {
				t.Errorf("with arrivals at %v and %v, these ordered: %v", first, second, got)
			}
		}
	}
}

func TestFailuresPassTheOrderOnAndSlowTheWholeGroup(t *testing.T) {
	if got := orderers(time.Hour, make([]time.Duration, 3), func(node int) bool { return node == 2 }); len(got) != 3 {
		t.Errorf("with two nodes cut off from the authority, these ordered: %v", got)
	}
	if got := orderers(10*time.Hour, make([]time.Duration, 8), func(int) bool { return false }); len(got) < 10 || len(got) > 15 {
		t.Errorf("ten hours of failure saw %d orders", len(got))
	}
}

func TestALeaderWhoseClockIsBehindHoldsUpNoRenewal(t *testing.T) {
	var follower turn
	for now := time.Unix(1e9, 0); !follower.next(true, []card{{distance: 2}, {distance: 1}}, now); now = now.Add(tickEvery) {
		if now.Unix() > 1e9+60 {
			t.Fatal("nobody orders")
		}
	}
}

func TestTheKeyGoesOnlyToNodesWithThePresentSecret(t *testing.T) {
	nodes := linktest.New(t, 2).Nodes
	m, err := New(Config{File: filepath.Join(t.TempDir(), "acme.json"), Network: nodes[0], DeriveKey: func(label string) []byte { return []byte("new " + label) }})
	if err != nil {
		t.Fatal(err)
	}
	m.held.Store(&bundle{Key: "the key"})
	for proof, want := range map[string]string{string(m.proof("n1")): "the key", string(m.proof("n0")): "", "old acme copy n1": "", "": ""} {
		if b, _ := link.Call[bundle](t.Context(), nodes[1], "n0", copyService, []byte(proof)); b.Key != want {
			t.Errorf("%q got %q", proof, b.Key)
		}
	}
}

func TestAShorterCertificateReplacesOneThatIsDue(t *testing.T) {
	const day = 24 * time.Hour
	var managers []*Manager
	for i, n := range linktest.New(t, 2).Nodes {
		m, err := New(Config{File: filepath.Join(t.TempDir(), "acme.json"), Network: n, DeriveKey: func(label string) []byte { return []byte(label) }, Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		life := [][2]time.Duration{{-61 * day, 29 * day}, {0, 6 * day}}[i]
		key, der, _ := newKey()
		leaf := &x509.Certificate{NotBefore: time.Now().Add(life[0]), NotAfter: time.Now().Add(life[1])}
		signed, _ := x509.CreateCertificate(rand.Reader, leaf, leaf, key.Public(), key)
		b := &bundle{Group: m.group(), Chain: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})), Key: string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))}
		if err := b.parse(); err != nil {
			t.Fatal(err)
		}
		m.keep(b)
		m.publish(func(*card) {})
		managers = append(managers, m)
	}
	for i, m := range managers {
		if m.Sync(t.Context()); m.held.Load().due(m.group(), time.Now()) {
			t.Errorf("node %d would order again", i)
		}
	}
}

func TestADamagedFileIsReplacedAndANewerOneIsNot(t *testing.T) {
	for text, usable := range map[string]bool{"": true, `{"format": 1, "chain": "cut`: true, `{"format": 1, "chain": "x"}`: true, `{"format": 2}`: false} {
		path := filepath.Join(t.TempDir(), "acme.json")
		_ = os.WriteFile(path, []byte(text), 0o600)
		if b, err := load(path, slog.New(slog.DiscardHandler)); (err == nil) != usable || usable && !b.due("", time.Now()) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
