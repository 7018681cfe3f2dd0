package origin

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

// FuzzPlainHeads checks that net/http, given the repaired head, makes the same reply and
// ends it at the same byte.
func FuzzPlainHeads(f *testing.F) {
	for _, fields := range []string{
		"", "Connection: Keep-Alive\r\n", "Connection: close\r\n", "Connection: keep-alive, close\r\n", "Pragma: no-cache\r\n",
		"a: 1\r\nB-c:2 \r\nA:\t3\r\n", "A: 1\r\n 2\r\n\t\r\nB:\r\n", " A: 1\r\n", "A : 1\nno field\n", "A: \x00\x80\r\r\n", "Trailer: A\r\n",
		"Content-Length: 5\r\n", "Content-Length: 6\r\n", "Transfer-Encoding: chunked\r\n", "Transfer-Encoding: identity\r\n",
	} {
		f.Add("HTTP/1.1 200 OK\r\n" + fields + "content-length: 05 \r\n\r\nhello, and more")
	}
	f.Add("\r\nhttp/1.1  200\nContent-Length:9\n\nshort")
	f.Add("HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\nx")
	f.Add("HTTP/1.1 200 OK\r\nContent-Length: +1\r\n\r\nx")
	f.Fuzz(func(t *testing.T, text string) {
		var h head
		in, req := bufio.NewReader(iotest.HalfReader(strings.NewReader(text))), &http.Request{Method: http.MethodGet}
		if h.read(in) != nil {
			return
		}
		ours := h.plain(req)
		if ours == nil {
			return
		}
		rest, _ := io.ReadAll(in)
		theirs, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(append(h.repaired(), rest...))), req)
		if err != nil {
			t.Fatalf("net/http refuses it: %v", err)
		}
		want, wantErr := io.ReadAll(theirs.Body)
		got, gotErr := io.ReadAll(&plainBody{io.LimitedReader{R: bytes.NewReader(rest), N: ours.ContentLength}})
		if _ = theirs.Body.Close(); !bytes.Equal(got, want) || gotErr != wantErr { //nolint:errorlint // They are to be the very same.
			t.Fatalf("we read %q and %v; net/http %q and %v", got, gotErr, want, wantErr)
		}
		if theirs.Body = nil; !reflect.DeepEqual(ours, theirs) {
			t.Fatalf("we make\n%+v\nand net/http\n%+v", ours, theirs)
		}
	})
}

func readTestHead(t *testing.T, fields string) *head {
	h := new(head)
	if err := h.read(bufio.NewReader(strings.NewReader("HTTP/1.1 200 OK\r\nContent-Length: 1\r\n" + fields + "\r\n"))); err != nil {
		t.Fatal(err)
	}
	return h
}

// A plain reply's fields share one string, and the store is charged only for those that it keeps.
func TestALongHeadIsNotPlain(t *testing.T) {
	h := readTestHead(t, "Etag: 1\r\nKeep-Alive: "+strings.Repeat("x", 100<<10)+"\r\n")
	if h.plain(&http.Request{Method: http.MethodGet}) != nil {
		t.Error("a stored Etag would keep 100 KiB alive")
	}
}

func TestAConnectionKeepsNoRoomForALongHead(t *testing.T) {
	for _, line := range []string{"A:\n", "no field\n"} {
		h := readTestHead(t, strings.Repeat(line, 20_000))
		if h.repaired(); cap(h.text) > 2*keptText || cap(h.fields)+cap(h.lengths) > 0 {
			t.Errorf("after lines of %q it has room for %d bytes, %d fields and %d lengths", line, cap(h.text), cap(h.fields), cap(h.lengths))
		}
	}
}
