package wire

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

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// tape is a Stream that plays back what was written to it.
type tape struct{ bytes.Buffer }

func (*tape) SetDeadline(time.Time) error { return nil }
func (*tape) Release()                    {}
func (*tape) Reset()                      {}

func TestABodyArrivesWholeOrBroken(t *testing.T) {
	e := &Endpoint{Buffers: &body.Pool{}}
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{0, len(body.Buffer{}) / 2, len(body.Buffer{})}).Draw(t, "base") + rapid.IntRange(-80, 80).Draw(t, "more")
		data := bytes.Repeat([]byte("0123456"), max(size, 0)/7+1)[:max(size, 0)]
		broken, source := rapid.Bool().Draw(t, "broken"), io.Reader(bytes.NewReader(data))
		if broken {
			source = io.MultiReader(source, iotest.ErrReader(body.ErrOverflow))
		}
		m := &object.Meta{
			Length: rapid.SampledFrom([]int64{-1, int64(len(data))}).Draw(t, "length"),
			Key:    string(make([]byte, rapid.SampledFrom([]int{1, len(body.Buffer{}) - 30, len(body.Buffer{})}).Draw(t, "header"))),
		}
		trailer := rapid.SampledFrom([]http.Header{nil, {"Sum": {"1"}}}).Draw(t, "trailer")
		var wire tape
		content := &body.Stream{Source: body.Source{Body: io.NopCloser(source), Ending: func() http.Header { return trailer }}}
		if err := e.SendObject(context.Background(), &wire, &Reply{Meta: m, Stored: rapid.Bool().Draw(t, "stored")}, content); err != nil {
			t.Fatal(err)
		}
		if err := link.Receive(&wire, &Reply{}); err != nil {
			t.Fatal(err)
		}
		cut := rapid.IntRange(0, min(wire.Len(), 6)).Draw(t, "cut")
		wire.Truncate(wire.Len() - cut)
		f := &frames{s: &wire, atHand: rapid.Bool().Draw(t, "atHand"), finish: func(bool) {}}
		got, err := io.ReadAll(f)
		if (err != nil) != (broken || cut > 0) || !bytes.HasPrefix(data, got) || err == nil && (len(got) != len(data) || !reflect.DeepEqual(f.trailer, trailer)) {
			t.Fatalf("got %d of %d bytes, %v, trailer %v", len(got), len(data), err, f.trailer)
		}
	})
}

// A bubble's clock is decades behind the real one, which makes two nodes of them.
func TestAgeCrossesBetweenClocksThatDiffer(t *testing.T) {
	var sent *object.Meta
	synctest.Test(t, func(*testing.T) {
		sent = Aged(&object.Meta{Born: object.Now().Add(-time.Hour), Asked: object.Now().Add(-time.Minute)})
	})
	before := object.Now()
	DateOnArrival(sent, time.Second)
	if born := sent.Born.Add(time.Hour + time.Second); born < before || born > object.Now() || sent.Asked.Sub(sent.Born) != 59*time.Minute {
		t.Errorf("an hour's age became %v", object.Now().Sub(sent.Born))
	}
}

func TestAPeerCannotRespellAField(t *testing.T) {
	for name, want := range map[string]bool{"Content-Type": true, "content-length": false} {
		if WellFormed(&object.Meta{Status: 200, Header: http.Header{name: {"1"}}}) != want {
			t.Errorf("%s: want %t", name, want)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02hi\x00\x00\x00\x00"))
	f.Add([]byte("\xff\xff\xff\xff\x00\x00\x00\x03\xa1\x02\xf5"))
	f.Fuzz(func(t *testing.T, data []byte) {
		finished, clean := 0, false
		in := &frames{s: &tape{*bytes.NewBuffer(data)}, atHand: len(data)%2 == 0, finish: func(ok bool) { finished, clean = finished+1, ok }}
		got, err := io.ReadAll(in)
		_ = in.Close()
		if finished != 1 || len(got) > len(data) || err == nil && !clean || errors.Is(err, io.EOF) {
			t.Fatalf("finished %d times, clean %t, %d bytes, %v", finished, clean, len(got), err)
		}
	})
}
