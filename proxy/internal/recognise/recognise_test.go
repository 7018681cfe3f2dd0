package recognise_test

import (
	"bufio"
	"bytes"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"

	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

var plain = []string{
	"GET / HTTP/1.1\r\nHost: a\r\nConnection: Close\r\nConnection: keep-alive\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: example.org\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\npragma: no-cache\r\nX: 1\r\nY:\r\nx: 2\r\n\r\n",
	"HEAD /a%20b/.well-known/c.d?x=[1]&y=%zz HTTP/1.1\r\nhost:127.0.0.1:8888\r\nAccept:\r\naccept: \t*/*\r\n\r\n",
	"GET http://example.org:8080/a//b HTTP/1.1\r\nHost: other.example.org\r\nProxy-Connection: Keep-Alive\r\nUser-Agent: a \"b\"\r\n\r\n",
}

var declined = []string{
	"POST / HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET / HTTP/1.0\r\nHost: a\r\n\r\n",
	"GET / HTTP/1.1\nHost: a\n\n",
	"GET / HTTP/1.1\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nHost: a\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: A\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a:080\r\n\r\n",
	"GET / HTTP/1.1\r\nHost : a\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nX: b\r\n c\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nX: b\rc\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\ncontent-LENGTH: 0\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nProxy-Connection: close\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nConnection: keep-alive, Accept\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\n" + strings.Repeat("X: y\r\n", 40) + "\r\n",
	"GET /a/../b HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET /%2e%2E/b HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET /%2 HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET /a#b HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET /a? HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET http://user@a/ HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET http://a HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET http://a/ HTTP/1.1\r\nHost: a b\r\n\r\n",
}

func TestOnlyWholePlainRequestsAreRecognised(t *testing.T) {
	var r recognise.Request
	for _, text := range plain {
		if n := r.Parse([]byte(text + "GET")); n != len(text) {
			t.Errorf("%q: length %d, want %d", text, n, len(text))
		}
		for cut := range len(text) {
			if r.Parse([]byte(text[:cut])) != 0 {
				t.Errorf("recognised the fragment %q", text[:cut])
			}
		}
	}
	for _, text := range declined {
		if r.Parse([]byte(text)) != 0 {
			t.Errorf("recognised %q", text)
		}
	}
}

// FuzzAgreesWithNetHTTP checks that net/http finds the same end, target and
// fields in whatever is recognised.
func FuzzAgreesWithNetHTTP(f *testing.F) {
	for _, text := range append(plain, declined...) {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var ours recognise.Request
		data = bytes.Clone(data)
		n := ours.Parse(data)
		if n == 0 {
			return
		}
		in := bufio.NewReaderSize(bytes.NewReader(data), len(data))
		theirs, err := http.ReadRequest(in)
		if err != nil {
			t.Fatalf("net/http refuses it: %v", err)
		}
		if end := len(data) - in.Buffered(); end != n || theirs.Body != http.NoBody || theirs.Close != ours.Close {
			t.Fatalf("we end it at %d; net/http at %d, with length %d and close %v", n, end, theirs.ContentLength, theirs.Close)
		}
		if theirs.Host != string(ours.Host) || !httpguts.ValidHostHeader(theirs.Host) || theirs.URL.IsAbs() != ours.Absolute ||
			theirs.URL.RequestURI() != string(ours.Path)+string(ours.Query) || (theirs.Method == http.MethodHead) != ours.Head ||
			mirror.HasDotSegment(theirs.URL.Path) {
			t.Fatalf("net/http reads %s %s for %s", theirs.Method, theirs.URL, theirs.Host)
		}
		for _, f := range ours.Fields {
			if !httpguts.ValidHeaderFieldName(string(f.Name)) || !httpguts.ValidHeaderFieldValue(string(f.Value)) {
				t.Fatalf("a server would refuse the field %q", f)
			}
		}
		delete(theirs.Header, "Connection")
		delete(theirs.Header, "Proxy-Connection")
		converted, err := ours.HTTP(data[:n])
		if clear(data); err != nil || !reflect.DeepEqual(&converted, theirs) {
			t.Fatalf("we make (%v)\n%+v\nand net/http\n%+v", err, &converted, theirs)
		}
	})
}
