package download

import (
	"context"
	"errors"
	"net/url"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

func TestANodeThatIsClosingOpensNoTransfer(t *testing.T) {
	closed, cancel := context.WithCancel(t.Context())
	cancel()
	m := New(closed, Config{
		SliceSize: sliceSize, Purged: func(string, object.Instant) bool { return false },
		Spawn: func(func()) bool { panic("a transfer was opened") },
	})
	r := Request{Key: "k", URL: &url.URL{Host: "origin"}, Slice: object.Slice{End: sliceSize, Whole: fileSize}}
	if _, _, err := m.Slice(t.Context(), r, new(wire.Activity)); !errors.Is(err, context.Canceled) {
		t.Errorf("a slice was answered with %v", err)
	}
}
