package cobweb

import (
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestListingsFitTheSmallerBudgetAndStillCompleteShards(t *testing.T) {
	const small, objects, shards = 4 << 10, 2048, 256
	for name, c := range map[string]struct{ own, asked int }{"the sender's": {small, 0}, "the asker's": {1 << 20, small}} {
		b := newFakeHost(control.Settings{})
		b.settings.MaxBandwidth, b.now = int64(c.own), warmUp
		for i := range objects {
			o := b.track(ring.Point(i))
			o.key, o.size, o.level = "http://example.org/"+ring.Point(i).String(), 1000, 0
		}
		b.Receive("2", &control.Message{Digest: &control.Digest{Position: 2 << 62, Buckets: 3 << 62, Shards: make([]uint32, shards), Limit: c.asked}})
		l := b.sent[0].Listing
		data, _ := link.Marshal(l.Notices)
		complete := len(slices.DeleteFunc(l.Complete, func(whole bool) bool { return !whole }))
		if len(data) > small || complete == 0 || len(l.Notices) != complete*objects/shards {
			t.Errorf("%s: %d notices of %d bytes complete %d shards", name, len(l.Notices), len(data), complete)
		}
	}
}

func TestADigestStatesASmallBudget(t *testing.T) {
	b := newFakeHost(control.Settings{})
	b.settings.MaxBandwidth = 8 << 10
	b.rounds(digestTicks)
	if !slices.ContainsFunc(b.sent, func(m *control.Message) bool { return m.Digest != nil && m.Digest.Limit == 8<<10 }) {
		t.Error("no digest has the limit")
	}
}
