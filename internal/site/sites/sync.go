package sites

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// Records spread by comparison. Each node's card sums up its catalogue, and a node
// that sees another sum on a peer's card takes whatever that peer has newer.
const (
	cardTopic      = "sites"
	indexService   = "sites/index/1"
	blobService    = "sites/blob/1"
	historyService = "sites/history/1"
	surveyService  = "sites/survey/1"

	pageSize = 1 << 20
	// callTimeout bounds one message and its answer.
	callTimeout = 30 * time.Second
)

type indexEntry struct {
	Name    string  `cbor:"1,keyasint"`
	Version version `cbor:"2,keyasint"`
	Record  digest  `cbor:"3,keyasint"`
}

type pageRequest struct {
	Blob   digest `cbor:"1,keyasint"`
	Offset int    `cbor:"2,keyasint"`
}

// card sums up the catalogue. It is empty without sites.
func (t *table) card() []byte {
	if len(t.all) == 0 {
		return nil
	}
	h := xxhash.New()
	for _, name := range slices.Sorted(maps.Keys(t.all)) {
		_, _ = h.Write(t.all[name].blob.sum[:]) // A hash never fails.
	}
	return h.Sum(nil)
}

func (m *Manager) serveIndex(context.Context, string, struct{}) ([]indexEntry, error) {
	var index []indexEntry
	for name, s := range m.table.Load().all {
		index = append(index, indexEntry{name, s.Version, s.blob.sum})
	}
	return index, nil
}

// serveBlob returns one page. A short one is the last.
func (m *Manager) serveBlob(_ context.Context, _ string, r pageRequest) ([]byte, error) {
	for _, s := range m.table.Load().all {
		for _, b := range []blob{s.blob, s.content.blob} {
			if b.sum == r.Blob && r.Offset >= 0 && r.Offset <= len(b.data) {
				return b.data[r.Offset:min(r.Offset+pageSize, len(b.data))], nil
			}
		}
	}
	return nil, errors.New("that version of the site was replaced")
}

func call[Reply any](ctx context.Context, m *Manager, peer, service string, request any) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return link.Call[Reply](ctx, m.Network, peer, service, request)
}

// compareCards catches up with each peer whose card is new and unlike ours. seen
// holds the cards that were dealt with, by peer, and the next such map is returned.
func (m *Manager) compareCards(ctx context.Context, seen map[string]string) map[string]string {
	next := map[string]string{}
	for _, peer := range m.Network.View().Peers {
		card := peer.Cards[cardTopic]
		if len(card) > 0 && (seen[peer.ID] == string(card) || m.catchUp(ctx, peer.ID, card) == nil) {
			next[peer.ID] = string(card)
		}
	}
	return next
}

// catchUp takes the records that are newer at a peer with the given card. Its error
// means that it is worth trying again.
func (m *Manager) catchUp(ctx context.Context, peer string, card []byte) error {
	upToDate := func() bool { return len(card) == 0 || slices.Equal(card, m.table.Load().card()) }
	if upToDate() {
		return nil
	}
	// One at a time, so that a record that several peers announce is fetched once.
	if err := m.syncing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.syncing.Release(1)
	if upToDate() {
		return nil
	}
	index, err := call[[]indexEntry](ctx, m, peer, indexService, struct{}{})
	if err != nil {
		return err
	}
	for _, entry := range index {
		if have := m.table.Load().all[entry.Name]; have == nil || entry.Version.after(have.Version) {
			if err := m.fetchSite(ctx, peer, entry, have); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *Manager) fetchSite(ctx context.Context, peer string, entry indexEntry, have *site) error {
	b, transferErr := m.fetchBlob(ctx, peer, entry.Record)
	if transferErr != nil {
		return transferErr
	}
	s, err := unpackSite(b, func(sum digest) (*content, error) {
		if have != nil && have.Content == sum {
			return have.content, nil
		}
		var packed blob
		if packed, transferErr = m.fetchBlob(ctx, peer, sum); transferErr != nil {
			return nil, transferErr
		}
		return unpackContent(packed)
	})
	switch {
	case transferErr != nil:
		return transferErr
	case err != nil:
		m.Log.Warn("ignoring a peer's site plan: check that all nodes run the same version", "site", entry.Name, "error", err)
	default:
		m.adopt(s)
	}
	return nil
}

func (m *Manager) fetchBlob(ctx context.Context, peer string, sum digest) (blob, error) {
	var data []byte
	for len(data) <= maxBlob {
		page, err := call[[]byte](ctx, m, peer, blobService, pageRequest{sum, len(data)})
		if err != nil {
			return blob{}, err
		}
		if data = append(data, page...); len(page) < pageSize {
			break
		}
	}
	if b := blobOf(data); b.sum == sum {
		return b, nil
	}
	return blob{}, errDamaged
}
