package cobweb

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

func TestAnObjectPlacedOnArrivalIsExplainedAsPlaced(t *testing.T) {
	b := newFakeHost(control.Settings{})
	b.fetch(1, 1000)
	if s := b.standing(1); s.Level != control.HomeAlone || s.Copies != 1 {
		t.Errorf("before the first round: %v", s)
	}
}
