package wire

import (
	"net/http"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

func TestAnEventStreamFromAPeerMayBeSilentForLong(t *testing.T) {
	x := &Exchange{prompt: time.Second, origin: time.Minute}
	for kind, want := range map[string]time.Duration{"text/html": 70 * time.Second, "text/event-stream; charset=utf-8": Patience} {
		r := &Reply{Meta: &object.Meta{Header: http.Header{"Content-Type": {kind}}}}
		if got := x.Body(r, nil).Body.(*frames).idle; got != want {
			t.Errorf("%s may pause for %v, want %v", kind, got, want)
		}
	}
}
