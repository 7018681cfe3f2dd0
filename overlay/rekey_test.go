package overlay

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestRekeyShutsOutWithoutInterrupting(t *testing.T) {
	nodes := startRing(t, 5, Config{})
	a, b, out, asleep, lost := nodes[0], nodes[1], nodes[2], nodes[3], nodes[4]
	oldInvite, oldKey := inviteOf(t, a), a.DeriveKey("test")
	asleep.Close()
	lost.Close()
	awaitMesh(t, a, b, out)

	ctx, stop := context.WithCancel(t.Context())
	failure := make(chan error)
	go func() {
		var err error
		for ctx.Err() == nil && err == nil {
			err = echo(t.Context(), b, a, []byte("steady"))
		}
		failure <- err
	}()
	result, err := a.Rekey(t.Context(), []string{"n2"}, []string{"n3"})
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(result.ShutOut, []string{"n2", "n4"}) || !slices.Contains(result.Pending, "n3") || !slices.Contains(result.Changed, "n0") {
		t.Errorf("the result is %+v", result)
	}
	awaitMesh(t, a, b)
	stop()
	if err := <-failure; err != nil {
		t.Errorf("an exchange between nodes that stay failed: %v", err)
	}

	// The sleeper gets the secret late, and passes it to no one that it shouldn't.
	asleep, lost = start(t, asleep.cfg), start(t, lost.cfg)
	awaitMesh(t, a, b, asleep)
	testkit.Eventually(t, "the kept nodes share the new secret", func() bool {
		return bytes.Equal(asleep.DeriveKey("test"), a.DeriveKey("test")) && bytes.Equal(b.DeriveKey("test"), a.DeriveKey("test"))
	})
	for _, o := range []*Overlay{out, lost} {
		testkit.Eventually(t, "the node learns that it is refused", func() bool {
			return slices.ContainsFunc(o.Known(), func(p Peer) bool { return p.Name == "n0" && strings.Contains(p.Problem, "new invite") })
		})
		if !bytes.Equal(o.DeriveKey("test"), oldKey) || bytes.Equal(a.DeriveKey("test"), oldKey) {
			t.Error("a node that was shut out has the current secret")
		}
		if echo(t.Context(), o, a, nil) == nil {
			t.Error("a node that was shut out was served")
		}
	}
	out.Close()
	lost.Close()
	wantRefusal(t, Config{Join: oldInvite}, "invite was refused")

	// The change survives a restart with the old invite, and a new invite readmits.
	b.Close()
	b = start(t, b.cfg)
	back := start(t, Config{Dir: lost.cfg.Dir, Join: inviteOf(t, a)})
	awaitMesh(t, a, b, asleep, back)
	if back.id != lost.id {
		t.Error("the readmitted node lost its identity")
	}
}

func TestRekeyChecksNamesFirst(t *testing.T) {
	a := start(t, Config{Name: "a"})
	awaitMesh(t, a, start(t, Config{Name: "twin", Join: inviteOf(t, a)}), start(t, Config{Name: "twin", Join: inviteOf(t, a)}))
	for name, want := range map[string]string{"nobody": "no node is called", "twin": "one of their IDs", "a": "itself"} {
		if _, err := a.Rekey(t.Context(), []string{name}, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("shutting out %q returned %v", name, err)
		}
	}
	if a.secret.Load().Epoch != 0 {
		t.Error("a refused change took effect")
	}
}

// A kept node trusts the old secret until it hears of the new one, so a node that
// was shut out may get to it first.
func TestKeptNodeCannotBringInAnOutsidersSecret(t *testing.T) {
	nodes := startRing(t, 2, Config{})
	a, kept := nodes[0], nodes[1]
	old := a.secret.Load()
	kept.Close()
	awaitMesh(t, a)
	if _, err := a.Rekey(t.Context(), nil, []string{"n1"}); err != nil {
		t.Fatal(err)
	}
	genuine := a.secret.Load()
	kept = start(t, kept.cfg)
	testkit.Eventually(t, "the kept node has the secret", func() bool { return kept.secret.Load().Epoch == genuine.Epoch })
	awaitMesh(t, a, kept)

	outsiders := old.Successor(genuine.Grantees).Successor(genuine.Grantees)
	if err := kept.adopt(outsiders); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the secret is judged", func() bool { return !sees(a, kept) || a.secret.Load() != genuine })
	if a.secret.Load() != genuine {
		t.Error("the cluster took a secret made by a node that was shut out")
	}
}
