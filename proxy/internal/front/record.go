package front

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// Head is what is wrong with a request that net/http has accepted.
type Head struct {
	// BadTarget says that the request's URL is not the client's, and must not be used.
	BadTarget bool
	// BadFraming says that another reader might end the body elsewhere, so no request
	// may follow on the connection (RFC 9112, 6.1).
	BadFraming bool
}

// headRecorder keeps a request's head on its way to net/http, for two things that
// a handler couldn't otherwise know. net/http refuses a target with a % that begins
// no escape, so it is shown another byte there. And it deletes the framing fields
// that it overrules.
type headRecorder struct {
	text []byte
	// open is set until the head has ended, and inFields after its first line.
	open, inFields bool
	masked         bool
}

// start forgets the last head. open says that the next bytes are known to begin one.
func (h *headRecorder) start(open bool) {
	if cap(h.text) > bufferSize {
		h.text = nil
	}
	*h = headRecorder{text: h.text[:0], open: open}
}

// record takes the bytes that net/http is about to get, which are a copy of the
// start of pending. emptyLine says that they end with one.
func (h *headRecorder) record(handed, pending []byte, emptyLine bool) {
	if !h.open {
		return
	}
	i := 0
	if len(h.text) == 0 { // net/http may skip line ends ahead of a request.
		i = len(handed) - len(bytes.TrimLeft(handed, "\r\n"))
	}
	h.text = append(h.text, handed[i:]...)
	for ; i < len(handed) && !h.inFields; i++ {
		if handed[i] == '%' && !rawurl.BeginsEscape(pending[i:]) {
			handed[i], h.masked = '_', true
		}
		h.inFields = handed[i] == '\n'
	}
	h.open = !emptyLine || !h.inFields
}

// review compares a request with its recorded head, and restores its target.
func (h *headRecorder) review(r *http.Request) (head Head) {
	if h.masked {
		method, rest, _ := strings.Cut(string(h.text), " ")
		target, _, _ := strings.Cut(rest, " ")
		u, err := rawurl.Parse(target)
		if head.BadTarget = err != nil || method != r.Method || u.Host != r.URL.Host; !head.BadTarget {
			r.URL, r.RequestURI = u, target
		}
	}
	if r.ProtoAtLeast(1, 1) {
		head.BadFraming = r.TransferEncoding != nil && h.has("\ncontent-length:")
	} else {
		head.BadFraming = h.has("\ntransfer-encoding:")
	}
	return head
}

func (h *headRecorder) has(lower string) bool {
	return bytes.Contains(bytes.ToLower(h.text), []byte(lower))
}
