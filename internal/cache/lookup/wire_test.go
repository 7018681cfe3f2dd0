package lookup

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"reflect"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// tape is a Stream that plays back what was written to it.
type tape struct{ bytes.Buffer }

func (*tape) SetDeadline(time.Time) error { return nil }
func (*tape) Release()                    {}
func (*tape) Reset()                      {}

func TestABodyArrivesWholeOrBroken(t *testing.T) {
	e := &Engine{}
	e.buffers.New = func() any { return new(buffer) }
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{0, len(buffer{}) / 2, len(buffer{})}).Draw(t, "base") + rapid.IntRange(-80, 80).Draw(t, "more")
		body := bytes.Repeat([]byte("0123456"), max(size, 0)/7+1)[:max(size, 0)]
		broken, source := rapid.Bool().Draw(t, "broken"), io.Reader(bytes.NewReader(body))
		if broken {
			source = io.MultiReader(source, iotest.ErrReader(errOverflow))
		}
		m := &object.Meta{
			Length: rapid.SampledFrom([]int64{-1, int64(len(body))}).Draw(t, "length"),
			Key:    string(make([]byte, rapid.SampledFrom([]int{1, len(buffer{}) - 30, len(buffer{})}).Draw(t, "header"))),
		}
		trailer := rapid.SampledFrom([]http.Header{nil, {"Sum": {"1"}}}).Draw(t, "trailer")
		var wire tape
		content := &stream{body: io.NopCloser(source), ending: func() http.Header { return trailer }, cancel: func() {}}
		if err := e.sendObject(context.Background(), &wire, &reply{Meta: m, Stored: rapid.Bool().Draw(t, "stored")}, content); err != nil {
			t.Fatal(err)
		}
		if err := link.Receive(&wire, &reply{}); err != nil {
			t.Fatal(err)
		}
		cut := rapid.IntRange(0, min(wire.Len(), 6)).Draw(t, "cut")
		wire.Truncate(wire.Len() - cut)
		f := &frames{s: &wire, atHand: rapid.Bool().Draw(t, "atHand"), finish: func(bool) {}}
		got, err := io.ReadAll(f)
		if (err != nil) != (broken || cut > 0) || !bytes.HasPrefix(body, got) || err == nil && (len(got) != len(body) || !reflect.DeepEqual(f.trailer, trailer)) {
			t.Fatalf("got %d of %d bytes, %v, trailer %v", len(got), len(body), err, f.trailer)
		}
	})
}

// A bubble's clock is decades behind the real one, which makes two nodes of them.
func TestAgeCrossesBetweenClocksThatDiffer(t *testing.T) {
	var sent *object.Meta
	synctest.Test(t, func(*testing.T) {
		sent = aged(&object.Meta{Born: object.Now().Add(-time.Hour), Asked: object.Now().Add(-time.Minute)})
	})
	before := object.Now()
	dateOnArrival(sent, time.Second)
	if born := sent.Born.Add(time.Hour + time.Second); born < before || born > object.Now() || sent.Asked.Sub(sent.Born) != 59*time.Minute {
		t.Errorf("an hour's age became %v", object.Now().Sub(sent.Born))
	}
}

func TestAPeerCannotRespellAField(t *testing.T) {
	for name, want := range map[string]bool{"Content-Type": true, "content-length": false} {
		if wellFormed(&object.Meta{Status: 200, Header: http.Header{name: {"1"}}}) != want {
			t.Errorf("%s: want %t", name, want)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02hi\x00\x00\x00\x00"))
	f.Add([]byte("\xff\xff\xff\xff\x00\x00\x00\x03\xa1\x02\xf5"))
	f.Fuzz(func(t *testing.T, data []byte) {
		finished, clean := 0, false
		body := &frames{s: &tape{*bytes.NewBuffer(data)}, atHand: len(data)%2 == 0, finish: func(ok bool) { finished, clean = finished+1, ok }}
		got, err := io.ReadAll(body)
		_ = body.Close()
		if finished != 1 || len(got) > len(data) || err == nil && !clean || errors.Is(err, io.EOF) {
			t.Fatalf("finished %d times, clean %t, %d bytes, %v", finished, clean, len(got), err)
		}
	})
}
