package hub

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
)

// The Python client takes a file of over 50 GB only by Xet's download protocol, in which
// a file is a list of terms, each a run of chunks in a container called a xorb. The node
// describes its own copy so: equal chunks, not compressed, in equal xorbs. Their hashes
// are only names, which a download doesn't check.

const (
	plainLimit  = 50_000_000_000
	xetRoot     = "/-/xet/"
	xetInfoType = "application/vnd.xet-fileinfo+json"
	purpose     = "xet"

	chunkSize   = 64 << 10
	chunkHeader = 8
	xorbSize    = 512 * chunkSize
	// maxTerms bounds one answer, at 2 TiB of a file.
	maxTerms = 1 << 16
)

// pass is what a Xet token carries, since its bearer sends nothing else.
type pass struct {
	Base       string `cbor:"1,keyasint"`
	Path       string `cbor:"2,keyasint"`
	Credential string `cbor:"3,keyasint,omitempty"`
}

func xetHash(f file, part int64) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%s %d", f.etag, part)))
}

// offerXet adds the fields that lead a client to Xet, if the file needs that.
func offerXet(r *repo.Request, f file, h http.Header) bool {
	if f.Grant.Size <= plainLimit {
		return false
	}
	root, hash := r.Root+xetRoot, xetHash(f, -1)
	h.Set("X-Xet-Hash", hash)
	h.Set("Link", fmt.Sprintf(`<%stoken%s>; rel="xet-auth", <%sv1/reconstructions/%s>; rel="xet-reconstruction-info"`, root, f.pinned, root, hash))
	return true
}

func serveXet(r *repo.Request) (*lookup.Response, error) {
	endpoint, rest, _ := strings.Cut(strings.TrimPrefix(r.Path, xetRoot), "/")
	if endpoint == "token" {
		return issueToken(r, "/"+rest)
	}
	_, token, _ := strings.Cut(r.HTTP.Header.Get("Authorization"), " ")
	if endpoint == "xorb" {
		token = r.HTTP.URL.Query().Get("token")
	}
	p, ok := credential.Open[pass](r.Keys, purpose, token)
	if !ok || p.Base != r.Base {
		return r.Text(http.StatusForbidden, "the Xet token has expired, or is not from this cluster"), nil
	}
	r.Use(p.Credential)
	f, no, err := resolve(r, p.Path)
	if no != nil || err != nil {
		return no, err
	}
	start, err := strconv.ParseInt(rest, 10, 64)
	switch {
	case endpoint == "xorb" && err == nil && start >= 0 && start < f.Grant.Size && start%chunkSize == 0:
		return serveChunks(r, f, start)
	case (endpoint == "v1" || endpoint == "v2") && rest == "reconstructions/"+xetHash(f, -1):
		return reconstruct(r, f, token)
	}
	return r.Text(http.StatusNotFound, "the Xet token is for another file"), nil
}

func issueToken(r *repo.Request, path string) (*lookup.Response, error) {
	f, no, err := resolve(r, path)
	if no != nil || err != nil {
		return no, err
	}
	token, err := credential.Seal(r.Keys, purpose, pass{r.Base, f.pinned, r.HTTP.Header.Get("Authorization")})
	if err != nil {
		return nil, err
	}
	service, expires := strings.TrimSuffix(r.Root+xetRoot, "/"), time.Now().Add(credential.SealedLifetime/2).Unix()
	content, err := json.Marshal(map[string]any{"casUrl": service, "accessToken": token, "exp": expires})
	return r.Reply(http.StatusOK, http.Header{
		"Content-Type": {"application/json"}, "X-Xet-Cas-Url": {service}, "X-Xet-Access-Token": {token}, "X-Xet-Token-Expiration": {fmt.Sprint(expires)},
	}, content), err
}

type span struct {
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

// framed is the size of some bytes as chunks with their headers.
func framed(size int64) int64 { return size + (size+chunkSize-1)/chunkSize*chunkHeader }

// reconstruct lists the terms of a range, in the forms of both versions of the API.
func reconstruct(r *repo.Request, f file, token string) (*lookup.Response, error) {
	size := f.Grant.Size
	wanted := httpcache.Range{End: size}
	if parts, partial := httpcache.Ranges(r.HTTP.Header, nil, size); partial && len(parts) != 1 {
		return r.Text(http.StatusRequestedRangeNotSatisfiable, "ask for one range within the file"), nil
	} else if partial {
		wanted = parts[0]
	}
	if (wanted.End-wanted.Start)/xorbSize > maxTerms {
		return r.Text(http.StatusBadRequest, "ask for at most 2 TiB at a time"), nil
	}
	terms, v1, v2 := []any{}, map[string]any{}, map[string]any{}
	for at := wanted.Start - wanted.Start%chunkSize; at < wanted.End; {
		xorb := at - at%xorbSize
		end := min(xorb+xorbSize, (wanted.End+chunkSize-1)/chunkSize*chunkSize, size)
		hash, link := xetHash(f, xorb), fmt.Sprintf("%s%sxorb/%d?token=%s", r.Root, xetRoot, xorb, token)
		chunks, bytes := span{(at - xorb) / chunkSize, (end - xorb + chunkSize - 1) / chunkSize}, span{framed(at - xorb), framed(end-xorb) - 1}
		terms = append(terms, map[string]any{"hash": hash, "unpacked_length": end - at, "range": chunks})
		v1[hash] = []any{map[string]any{"url": link, "range": chunks, "url_range": bytes}}
		v2[hash] = []any{map[string]any{"url": link, "ranges": []any{map[string]any{"chunks": chunks, "bytes": bytes}}}}
		at = end
	}
	answer := map[string]any{"offset_into_first_range": wanted.Start % chunkSize, "terms": terms, "xorbs": v2}
	if strings.HasPrefix(r.Path, xetRoot+"v1") {
		delete(answer, "xorbs")
		answer["fetch_info"] = v1
	}
	content, err := json.Marshal(answer)
	return r.Reply(http.StatusOK, http.Header{"Content-Type": {"application/json"}}, content), err
}

// serveChunks sends whole chunks of the xorb that begins at an offset in the file.
func serveChunks(r *repo.Request, f file, xorb int64) (*lookup.Response, error) {
	const stride = chunkSize + chunkHeader
	size := min(xorbSize, f.Grant.Size-xorb)
	parts, _ := httpcache.Ranges(r.HTTP.Header, nil, framed(size))
	if len(parts) != 1 || parts[0].Start%stride != 0 || parts[0].End%stride != 0 && parts[0].End != framed(size) || r.HTTP.Method != http.MethodGet {
		return r.Text(http.StatusRequestedRangeNotSatisfiable, "ask for the range that the reconstruction gave"), nil
	}
	part := parts[0]
	plain := httpcache.Range{Start: xorb + part.Start/stride*chunkSize, End: xorb + min((part.End+stride-1)/stride*chunkSize, size)}
	resp, err := r.OpenFile(f.File, http.MethodGet, http.Header{"Range": {plain.Request()}})
	if err != nil || resp.Status >= 400 {
		return resp, err
	}
	if resp.Header.Get("Content-Range") != plain.ContentRange(f.Grant.Size) {
		_ = resp.Body.Close()
		return nil, repo.Malformedf("the upstream won't send a part of the file")
	}
	resp.Length, resp.Body = part.End-part.Start, &chunker{ReadCloser: resp.Body, left: plain.End - plain.Start}
	resp.Header.Set("Content-Range", part.ContentRange(framed(size)))
	resp.Header.Set("Content-Length", fmt.Sprint(resp.Length))
	delete(resp.Header, "Etag")
	return resp, nil
}

// chunker puts a header before each chunk: a version, the stored size in three bytes, the
// compression, and the full size.
type chunker struct {
	io.ReadCloser
	left, inChunk int64
	header        []byte
}

func (c *chunker) Read(p []byte) (int, error) {
	if c.inChunk == 0 && c.left > 0 {
		c.inChunk = min(chunkSize, c.left)
		sized := []byte{0, byte(c.inChunk), byte(c.inChunk >> 8), byte(c.inChunk >> 16)}
		c.header = append(sized, sized...)
	}
	if len(c.header) > 0 {
		n := copy(p, c.header)
		c.header = c.header[n:]
		return n, nil
	}
	if c.left == 0 {
		return 0, io.EOF
	}
	n, err := c.ReadCloser.Read(p[:min(int64(len(p)), c.inChunk)])
	c.left, c.inChunk = c.left-int64(n), c.inChunk-int64(n)
	return n, err
}
