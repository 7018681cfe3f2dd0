package httpcache

import (
	"net/http"
	"testing"
	"unsafe"
)

// A request's fields may share one string, cookies and all, and the store isn't charged for that.
func TestWhatIsStoredOfARequestIsACopy(t *testing.T) {
	const name = "Accept-Language"
	sent := "en\r\nCookie: long"[:2]
	kept := Selecting([]string{name}, http.Header{name: {sent}}).Get(name)
	if kept != sent || unsafe.StringData(kept) == unsafe.StringData(sent) {
		t.Errorf("kept %q, which should be a copy of %q", kept, sent)
	}
}
