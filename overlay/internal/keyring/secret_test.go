package keyring

import (
	"testing"
)

func TestWhichSecretsFollow(t *testing.T) {
	first := New()
	current := first.Successor(nil)
	revived := current.Successor(nil)
	revived.Key = first.Key
	for name, c := range map[string]struct {
		next  *Secret
		since *Secret
		want  bool
	}{
		"the next change":                   {current.Successor(nil), current, true},
		"two changes on":                    {current.Successor(nil).Successor(nil), current, true},
		"a change made at the same moment":  {first.Successor(nil), first, true},
		"the same, from a peer that slept":  {first.Successor(nil), current, false},
		"a change that brings back old key": {revived, first, false},
	} {
		if got := c.next.Follows(current, c.since.Key); got != c.want {
			t.Errorf("%s: follows is %v", name, got)
		}
	}
}
