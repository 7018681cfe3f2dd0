package caching_test

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// modelObject is one URL of the model origin. Its body follows from its version, the
// request's language and its user, so a client can work out every byte it should get.
type modelObject struct {
	size         int
	cacheControl string
	// validator is "etag", "weak" or "". Without one the origin ignores ranges too.
	validator string
	// chunked hides the length. A cut object's every third response ends early.
	chunked, cut, changes bool
	// languages makes it vary on Accept-Language, and personal on credentials.
	languages, personal bool

	seed              uint64
	version, requests atomic.Int64
}

type modelOrigin []*modelObject

func newModelOrigin() modelOrigin {
	const fresh, sliced = "max-age=3600", 5*modelSlice + 17
	origin := modelOrigin{
		{size: 0, cacheControl: fresh, validator: "etag"},
		{size: 700, cacheControl: "public, " + fresh, validator: "etag", changes: true},
		{size: 700, cacheControl: "no-cache", validator: "etag", changes: true, languages: true},
		{size: 700, cacheControl: "max-age=0, stale-while-revalidate=3600", validator: "weak", changes: true},
		{size: 700, cacheControl: "private, " + fresh, personal: true},
		{size: 700, cacheControl: "public, " + fresh, validator: "weak", personal: true},
		{size: 700, cacheControl: fresh, validator: "etag", cut: true},
		{size: 40_000, cacheControl: "no-store", validator: "etag", changes: true},
		{size: 40_000, cacheControl: "no-cache", validator: "weak", changes: true},
		{size: 40_000, cacheControl: fresh, chunked: true, languages: true},
		{size: 40_000, cacheControl: fresh, chunked: true, cut: true},
		{size: sliced, cacheControl: fresh, validator: "etag", languages: true},
		{size: sliced, cacheControl: "no-cache", validator: "etag"},
		{size: sliced, cacheControl: fresh, validator: "etag", changes: true},
		{size: sliced, cacheControl: fresh, validator: "etag", cut: true},
		{size: sliced, cacheControl: fresh, validator: "weak"},
		{size: sliced, cacheControl: fresh},
		{size: 5 * modelLargest / 4, cacheControl: fresh},
		{size: 5 * modelLargest / 4, cacheControl: fresh, chunked: true},
	}
	for i, o := range origin {
		o.seed = uint64(i)
	}
	return origin
}

// noise is what bodies are cut from, each at an offset of its own.
var noise = testkit.Bytes(1, 1<<20)

// identity names the representation that a request gets of a version.
func (o *modelObject) identity(version int64, request http.Header) (id uint64) {
	id = (o.seed*1000 + uint64(version)) * 16
	if o.languages && request.Get("Accept-Language") != "" {
		id += uint64(len(request.Get("Accept-Language")))
	}
	if o.personal {
		id += uint64(len(request.Get("Authorization") + request.Get("Cookie")))
	}
	return id
}

func (o *modelObject) body(version int64, request http.Header) []byte {
	return noise[o.identity(version, request):][:o.size]
}

func (origin modelOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	i, _ := strconv.Atoi(r.URL.Path[1:])
	o := origin[i]
	if r.Method == http.MethodPost {
		return
	}
	h, version := w.Header(), o.version.Load()
	h.Set("Cache-Control", o.cacheControl)
	h.Set("Content-Type", "application/octet-stream")
	h.Set("X-Version", fmt.Sprint(version))
	h.Set("Set-Cookie", r.Header.Get("X-Request"))
	if o.languages {
		h.Add("Vary", "Accept-Language")
	}
	if o.personal && !strings.Contains(o.cacheControl, "private") {
		h.Add("Vary", "Authorization, Cookie")
	}
	if o.cut && o.requests.Add(1)%3 == 0 {
		w = &truncatingWriter{w, min(o.size, modelSlice) / 2}
	}
	body := o.body(version, r.Header)
	if o.validator != "" {
		h.Set("Etag", o.etag(version, r.Header))
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
		return
	}
	if !o.chunked {
		h.Set("Content-Length", strconv.Itoa(o.size))
	}
	_, _ = w.Write(body)
}

func (o *modelObject) etag(version int64, request http.Header) string {
	tag := fmt.Sprintf(`"%d"`, o.identity(version, request))
	if o.validator == "weak" {
		return "W/" + tag
	}
	return tag
}

// truncatingWriter breaks the connection after some bytes of body.
type truncatingWriter struct {
	http.ResponseWriter
	left int
}

func (w *truncatingWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p[:min(len(p), w.left)])
	if w.left -= n; n < len(p) {
		w.ResponseWriter.(http.Flusher).Flush()
		panic(http.ErrAbortHandler)
	}
	return n, err
}
