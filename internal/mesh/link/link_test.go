package link_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

type note struct {
	Text  string              `cbor:"1,keyasint"`
	Extra map[string][]string `cbor:"2,keyasint,omitempty"`
}

func TestMessagesKeepRawBytesAndSkipUnknownFields(t *testing.T) {
	var wire bytes.Buffer
	if err := link.Send(&wire, note{Text: "caf\xe9", Extra: map[string][]string{"new": {"field"}}}); err != nil {
		t.Fatal(err)
	}
	var older struct {
		Text string `cbor:"1,keyasint"`
	}
	if err := link.Receive(&wire, &older); err != nil || older.Text != "caf\xe9" || wire.Len() != 0 {
		t.Errorf("got %q, %v, with %d bytes left", older.Text, err, wire.Len())
	}
}

func TestOversizeMessagesAreRefusedBothWays(t *testing.T) {
	var wire bytes.Buffer
	if err := link.Send(&wire, make([]byte, link.MaxMessage)); !errors.Is(err, link.ErrTooLarge) || wire.Len() != 0 {
		t.Errorf("Send wrote %d bytes and returned %v", wire.Len(), err)
	}
	if err := link.Receive(bytes.NewReader([]byte{0xff, 0xff, 0xff, 0xff}), new(note)); !errors.Is(err, link.ErrTooLarge) {
		t.Errorf("Receive returned %v", err)
	}
}

func TestAnEndlessMessageIsRefusedCheaply(t *testing.T) {
	sized := func(size uint32, start string) string {
		return string(binary.BigEndian.AppendUint32(nil, size)) + start
	}
	for name, test := range map[string]struct {
		flood       *testkit.Flood
		read, alloc int64
	}{
		"a byte too long":          {testkit.NewFlood(sized(link.MaxMessage+1, ""), "a"), 4, 1 << 20},
		"4 GiB long":               {testkit.NewFlood(sized(1<<32-1, ""), "a"), 4, 1 << 20},
		"nested without end":       {testkit.NewFlood(sized(link.MaxMessage, ""), "\x81"), 4 + link.MaxMessage, 2 * link.MaxMessage},
		"a text that claims 1 GiB": {testkit.NewFlood(sized(link.MaxMessage, "\xa1\x01\x7a\x40\x00\x00\x00"), "a"), 4 + link.MaxMessage, 2 * link.MaxMessage},
	} {
		var err error
		memory := testkit.Allocated(func() { err = link.Receive(test.flood, new(note)) })
		if err == nil || test.flood.Taken > test.read || int64(memory) > test.alloc {
			t.Errorf("%s: %v, after reading %d bytes and allocating %d", name, err, test.flood.Taken, memory)
		}
	}
}

func FuzzReceive(f *testing.F) {
	seed, _ := link.AppendMessage(nil, note{Text: "seed", Extra: map[string][]string{"a": {"b"}}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second note
		if link.Receive(bytes.NewReader(data), &first) != nil {
			return
		}
		var wire bytes.Buffer
		if err := errors.Join(link.Send(&wire, first), link.Receive(&wire, &second)); err != nil || first.Text != second.Text {
			t.Errorf("%q came back as %q, %v", first.Text, second.Text, err)
		}
	})
}

func TestCallReportsRemoteErrorsAndGivesUpWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := linktest.New(t, 2).Nodes
		link.Serve(nodes[1], "ask", func(ctx context.Context, from, request string) (string, error) {
			if request == "hang" {
				<-ctx.Done()
			}
			return "", errors.New("no, " + from)
		})
		if _, err := link.Call[string](t.Context(), nodes[0], "n1", "ask", ""); !errors.Is(err, link.RemoteError("no, n0")) {
			t.Errorf("got %v", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := link.Call[string](ctx, nodes[0], "n1", "ask", "hang"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

func TestGatherReturnsWhatArrivesInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := linktest.New(t, 8).Nodes
		var gatherers []*link.Gatherer[string, string]
		for _, n := range nodes {
			gatherers = append(gatherers, link.NewGatherer(n, "roll", func(ctx context.Context, slow string) string {
				if slow == n.ID {
					<-t.Context().Done()
				}
				return n.ID
			}))
		}
		for slow, want := range map[string]int{"": 8, "n7": 7} { // n7 is a leaf of n0's tree
			replies := gatherers[0].Ask(t.Context(), time.Second, slow)
			if slices.Sort(replies); len(replies) != want || len(slices.Compact(replies)) != want {
				t.Errorf("with %q slow, the replies are %v", slow, replies)
			}
		}
	})
}
