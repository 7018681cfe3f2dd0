package pin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
)

const (
	// A body of earlySize or more is pinned before it is read. So one that doesn't fit isn't
	// downloaded, and the start of one that does isn't evicted by its end.
	earlySize = 256 << 10
	// Every node has every pin in memory, and a pin must fit in a message.
	maxPins        = 100_000
	maxRecordBytes = 2 << 20
)

// Pin fetches what a request names and has its keepers copy it. name is the key of a URL,
// or else the request's own text. A failure is in the result, and leaves the pins as they were.
func (m *Manager) Pin(ctx context.Context, name string, req warm.Request) (warm.Result, error) {
	old := m.Table.get(idOf(name))
	if pins, _ := m.Table.counts(); pins >= maxPins && !old.live() {
		return warm.Result{URL: req.URL, Error: fmt.Sprintf("the cluster has %d pins, and takes no more: unpin some", pins)}, nil
	}
	header := http.Header{}
	maps.Copy(header, req.Header)
	maps.DeleteFunc(header, func(field string, _ []string) bool {
		return httpcache.Credential(field) || strings.EqualFold(field, "Proxy-Authorization")
	})
	return m.fetch(ctx, record{Name: name, At: after(old), Header: header, Platform: req.Platform}, old, req)
}

// Unpin removes a pin from every node, and reports false if there was none. What it kept
// stays until it is evicted.
func (m *Manager) Unpin(ctx context.Context, name string) (bytes int64, found bool, err error) {
	// A model may have been pinned with its scheme or without.
	for _, name := range []string{name, "hf://" + name, strings.TrimPrefix(name, "hf://")} {
		if old := m.Table.get(idOf(name)); old.live() {
			return old.size(), true, m.publish(ctx, record{Name: old.Name, At: after(old)})
		}
	}
	return 0, false, nil
}

// after is the time for an operator's change, which must win whatever the clocks say.
func after(old *record) object.Instant {
	if old == nil {
		return object.Now()
	}
	return max(object.Now(), old.At+1)
}

// pinning is a pin whose files are being fetched.
type pinning struct {
	*Manager
	// earlier is what the pin kept before, and keeps until this succeeds.
	earlier []catalog.File

	mu        sync.Mutex
	draft     record
	files     []catalog.File
	announced bool
}

func (m *Manager) fetch(ctx context.Context, draft record, old *record, req warm.Request) (warm.Result, error) {
	p := &pinning{Manager: m, draft: draft}
	if old.live() {
		p.earlier = old.Files
	}
	fetching, refuse := context.WithCancelCause(ctx)
	defer refuse(nil)
	result, err := m.Fetch(lookup.WithTrace(fetching, func(meta *object.Meta) {
		if err := p.note(fetching, meta); err != nil {
			refuse(err)
		}
	}), req)
	if err != nil {
		return result, err
	}
	if err = context.Cause(fetching); err == nil && result.Error != "" {
		err = errors.New(result.Error)
	} else if err == nil {
		result.Copies, err = p.finish(ctx)
	}
	if err != nil {
		p.undo(context.WithoutCancel(ctx), old)
		result = warm.Result{URL: req.URL, Error: err.Error()}
	}
	return result, nil
}

// note takes a response that the fetch is about to read.
func (p *pinning) note(ctx context.Context, meta *object.Meta) error {
	if meta.Local {
		return errors.New("it can't be pinned: it is private to the cookie that it was fetched with")
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.files = append(p.files, catalog.FileOf(meta, p.Engine.SliceSize())); meta.Size() < earlySize {
		return nil
	}
	return p.admit(ctx, union(p.earlier, p.files), true)
}

// admit announces the pin with the given files, if every node has room for its part.
func (p *pinning) admit(ctx context.Context, files []catalog.File, fetching bool) error {
	p.draft.Revision++
	r := p.draft
	if r.Files, r.Fetching = files, fetching; r.wireBytes() > maxRecordBytes {
		return fmt.Errorf("it has more than the %d files that one pin can keep", len(files)*maxRecordBytes/r.wireBytes())
	}
	p.admitting.Lock()
	defer p.admitting.Unlock()
	if err := p.checkRoom(ctx, &r); err != nil {
		return err
	}
	p.announced = true
	return p.publish(ctx, r)
}

// finish pins what was fetched, and returns how many nodes have it once the keepers have copied it.
func (p *pinning) finish(ctx context.Context) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	files := union(p.files)
	unmeasured := slices.DeleteFunc(piecesOf(files), func(piece catalog.Piece) bool { return piece.File.Size >= 0 })
	sizes := p.Catalog.Census(ctx, unmeasured)
	for _, piece := range unmeasured {
		piece.File.Size = sizes[piece.Point].Size
	}
	if err := p.admit(ctx, files, false); err != nil {
		return 0, err
	}
	r := p.Table.get(p.draft.id())
	if !r.live() {
		return 0, errors.New("it was unpinned meanwhile")
	}
	// From here on the pin stands even if the operator stops waiting.
	receipts := p.announce.Ask(ctx, copyWait, announcement{Record: r, Copy: true})
	held := p.Catalog.Census(context.WithoutCancel(ctx), r.pieces).Copies(r.pieces)
	if held > 0 {
		return min(held, copies), nil
	}
	cause := "a part was evicted or purged as it came"
	for _, receipt := range receipts {
		cause = cmp.Or(receipt.Error, cause)
	}
	return 0, fmt.Errorf("no node kept all of it: %s", cause)
}

// undo puts back the pin that there was, or none.
func (p *pinning) undo(ctx context.Context, old *record) {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := record{Name: p.draft.Name, At: p.draft.At, Revision: p.draft.Revision + 1}
	if old.live() {
		r.Files, r.Header, r.Platform = old.Files, old.Header, old.Platform
	}
	if p.announced {
		_ = p.publish(ctx, r) // The failure that led here is the one to report.
	}
}

// publish tells every node of a record. It fails if no node could save it.
func (m *Manager) publish(ctx context.Context, r record) error {
	r.Draw = rand.Uint64()
	receipts := m.announce.Ask(ctx, m.Catalog.Wait, announcement{Record: &r})
	if slices.ContainsFunc(receipts, func(r receipt) bool { return r.Error == "" }) {
		return nil
	}
	return fmt.Errorf("the list of pins can't be saved: %s", receipts[0].Error)
}
