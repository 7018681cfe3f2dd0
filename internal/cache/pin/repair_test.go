package pin

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
)

func TestKeepersTakeUpAPinWhoseFetchWasAbandoned(t *testing.T) {
	network, log := linktest.New(t, 1).Nodes[0], slog.New(slog.DiscardHandler)
	s, err := store.Open(store.Config{Dir: t.TempDir(), Disk: 1 << 20, Memory: 1 << 20, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	table, pin := open(t, filepath.Join(t.TempDir(), "pins")), pinOf("http://example.org/big", 1)
	pin.Fetching = true
	save(t, table, pin)
	r := &repairer{Manager: New(Config{
		Table: table, Network: network, Store: s, Catalog: catalog.New(catalog.Config{Network: network, Store: s}), Log: log,
	})}
	if wanted, _, _ := r.survey(t.Context()); len(wanted) > 0 {
		t.Errorf("%d pieces are wanted while they are on their way", len(wanted))
	}
	known := table.get(pin.Name)
	known.learnt = known.learnt.Add(-2 * patience)
	if wanted, _, _ := r.survey(t.Context()); len(wanted) != len(known.pieces) {
		t.Errorf("%d of %d pieces are wanted once the fetch is overdue", len(wanted), len(known.pieces))
	}
}
