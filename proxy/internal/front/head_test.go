package front

import (
	"net/http"
	"strings"
	"testing"
)

func FuzzFieldsAreWrittenAsNetHTTPWould(f *testing.F) {
	f.Add("Etag", `"1"`, "Age", "")
	f.Add("Bad: name", "a", "Split", " a\r\nInjected: b\t\n")
	f.Fuzz(func(t *testing.T, name, value, otherName, otherValue string) {
		h := http.Header{name: {value, otherValue}, otherName: {otherValue}, "None": nil}
		var want strings.Builder
		_ = h.Write(&want)
		if got := string(appendFields(nil, h, nil)); got != want.String() {
			t.Errorf("got %q, want %q", got, want.String())
		}
	})
}
