package repo

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

func FuzzEditJSON(f *testing.F) {
	for _, seed := range []string{`{"a":1,"files":[{"x":1e999},null,3]}`, `{"files":{"k":{"y":"\ud800"}},"z":[]}`, `[{}]`, `{"files":null}`, `{} x`, `{"files":`} {
		f.Add(seed)
	}
	decode := func(text string) (v any, err error) {
		d := json.NewDecoder(strings.NewReader(text))
		d.UseNumber()
		err = d.Decode(&v)
		return v, err
	}
	f.Fuzz(func(t *testing.T, text string) {
		var copied strings.Builder
		out := bufio.NewWriter(&copied)
		if EditJSON(out, strings.NewReader(text), "files", func(string, map[string]json.RawMessage) bool { return true }) != nil {
			return
		}
		_ = out.Flush()
		want, _ := decode(text)
		if got, err := decode(copied.String()); err != nil || !json.Valid([]byte(text)) || !reflect.DeepEqual(got, want) {
			t.Errorf("%q was copied as %q", text, copied.String())
		}
	})
}

func FuzzCheckerWithholdsTheEndOfWrongContent(f *testing.F) {
	f.Add([]byte("right"), []byte("wrong"))
	f.Add([]byte("same"), []byte("same"))
	f.Add([]byte{}, []byte{})
	f.Fuzz(func(t *testing.T, named, sent []byte) {
		digest, same := ParseDigest(fmt.Sprintf("sha256:%x", sha256.Sum256(named))), bytes.Equal(named, sent)
		for _, length := range []int64{-1, int64(len(sent))} {
			var verdicts []bool
			got, err := io.ReadAll(check(io.NopCloser(iotest.HalfReader(bytes.NewReader(sent))), digest, length, length, func(ok bool) { verdicts = append(verdicts, ok) }))
			if (err == nil) != same || !reflect.DeepEqual(verdicts, []bool{same}) || length > 0 && (len(got) == len(sent)) != same {
				t.Errorf("read %d of %d bytes, with %v and verdicts %v", len(got), length, err, verdicts)
			}
		}
	})
}

func FuzzPaginateStaysAtTheNode(f *testing.F) {
	f.Add(`<https://example.org/v2/a/tags/list?n=1&last=b>; rel="next", <http://example.org/>; rel=prev`)
	f.Fuzz(func(t *testing.T, link string) {
		d := &Document{Header: http.Header{"Link": {link}}, request: &Request{HTTP: &http.Request{URL: &url.URL{}}}}
		d.Paginate("/self")
		if got := d.Header.Get("Link"); got != "" && (!strings.HasPrefix(got, "</self?") || strings.Count(got, ">") != 1) {
			t.Errorf("%q became %q", link, got)
		}
	})
}
