package repo

import (
	"crypto/sha1" //nolint:gosec // Git names its objects so.
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"regexp"
	"strings"
)

// Digest names content, as ALGORITHM:HEX. The algorithm git is the SHA-1 of a Git blob.
type Digest string

var validDigest = regexp.MustCompile(`^(sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128}|git:[0-9a-f]{40})$`)

// ParseDigest returns a Digest that can be checked, or "".
func ParseDigest(text string) Digest {
	if validDigest.MatchString(text) {
		return Digest(text)
	}
	return ""
}

// strong reports a digest that no two contents can be made to share.
func (d Digest) strong() bool { return strings.HasPrefix(string(d), "sha") }

func (d Digest) newHash(size int64) hash.Hash {
	switch algorithm, _, _ := strings.Cut(string(d), ":"); algorithm {
	case "sha512":
		return sha512.New()
	case "git":
		h := sha1.New() //nolint:gosec // As above.
		_, _ = fmt.Fprintf(h, "blob %d\x00", size)
		return h
	}
	return sha256.New()
}

// checker is a body that withholds its last bytes unless all of it has the digest.
type checker struct {
	io.ReadCloser
	digest Digest
	hash   hash.Hash
	// left is -1 if the length is unknown. Then the failure takes the place of the end.
	left int64
	// done is told the verdict before the reader is.
	done func(ok bool)
	err  error
}

func check(body io.ReadCloser, d Digest, length, size int64, done func(ok bool)) *checker {
	return &checker{ReadCloser: body, digest: d, hash: d.newHash(size), left: length, done: done}
}

func (c *checker) Read(p []byte) (int, error) {
	if c.err != nil {
		return 0, c.err
	}
	n, err := c.ReadCloser.Read(p)
	c.hash.Write(p[:n])
	if c.left > 0 {
		c.left -= int64(n)
	}
	if c.left != 0 && !errors.Is(err, io.EOF) {
		return n, err
	}
	_, want, _ := strings.Cut(string(c.digest), ":")
	ok := hex.EncodeToString(c.hash.Sum(nil)) == want
	if c.done(ok); !ok {
		c.err = Malformedf("what the upstream sent for %s has another digest, and was not kept", c.digest)
		return 0, c.err
	}
	c.err = io.EOF
	return n, err
}

// WriteTo copies in pieces that are large enough to spare system calls.
func (c *checker) WriteTo(w io.Writer) (int64, error) {
	size := int64(512 << 10)
	if c.left >= 0 {
		size = min(size, c.left+1)
	}
	return io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{c}, make([]byte, size))
}
