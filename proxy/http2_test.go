package proxy

import (
	"bytes"
	"crypto/tls"
	"io"
	"net/http"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// framed is an HTTP/2 client that writes its own frames, and never widens a window.
type framed struct {
	*http2.Framer
	t testing.TB
}

func (r *rig) dialHTTP2() framed {
	l := listen()
	go r.Serve(l, func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return r.cfg.Certificate("node.test") })
	c := must(tls.Dial("tcp", l.Addr().String(), &tls.Config{RootCAs: r.roots, ServerName: "node.test", NextProtos: []string{"h2"}}))
	r.t.Cleanup(func() { _ = c.Close() })
	_ = c.SetDeadline(time.Now().Add(testkit.Patience))
	must(io.WriteString(c, http2.ClientPreface))
	f := framed{http2.NewFramer(c, c), r.t}
	f.wrote(f.WriteSettings())
	return f
}

func (f framed) wrote(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f framed) get(stream uint32) {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range [][2]string{{":method", "GET"}, {":scheme", "https"}, {":authority", "node.test"}, {":path", "/"}} {
		f.wrote(encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
	}
	f.wrote(f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndStream: true, EndHeaders: true}))
}

// nextFrame reads up to a frame of the given kind.
func nextFrame[Kind http2.Frame](f framed) Kind {
	f.t.Helper()
	for {
		frame, err := f.ReadFrame()
		if err != nil {
			f.t.Fatalf("waiting for a %T: %v", *new(Kind), err)
		}
		if wanted, ok := frame.(Kind); ok {
			return wanted
		}
	}
}

func TestThe129thStreamIsRefused(t *testing.T) {
	release := make(chan struct{})
	o := originOf(t, func(w http.ResponseWriter, _ *http.Request) {
		<-release
		w.Header().Set("Cache-Control", "max-age=600")
	})
	r := newRig(t, func(s *setup) { s.mirrors = []string{o.URL} })
	defer close(release)
	c := r.dialHTTP2()
	for i := range uint32(129) {
		c.get(2*i + 1)
	}
	if reset := nextFrame[*http2.RSTStreamFrame](c); reset.StreamID != 2*128+1 || reset.ErrCode != http2.ErrCodeRefusedStream {
		t.Errorf("stream %d was reset with %v", reset.StreamID, reset.ErrCode)
	}
	testkit.Eventually(t, "the other streams are being served", func() bool { return r.cfg.Engine.Load() == 128 })
}

func TestAStreamThatStallsIsReset(t *testing.T) {
	o := testkit.NewOrigin(t, testkit.Cacheable(make([]byte, 1<<20), time.Hour))
	r := newRig(t, func(s *setup) { quickToSeeAStall(s); s.mirrors = []string{o.URL} })
	c := r.dialHTTP2()
	c.get(1)
	if reset := nextFrame[*http2.RSTStreamFrame](c); reset.StreamID != 1 {
		t.Errorf("stream %d was reset", reset.StreamID)
	}
	testkit.Eventually(t, "the reply is given up", func() bool { return r.Stats().Broken == 1 })
	// The connection's other streams would have carried on.
	c.wrote(c.WritePing(false, [8]byte{}))
	nextFrame[*http2.PingFrame](c)
}
