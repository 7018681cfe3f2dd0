// Package users checks the passwords that clients give the proxy.
package users

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/encoding/charmap"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

// List is the users of one file. It is safe for concurrent use. The zero List
// admits nobody.
type List struct {
	users map[string]*user
	// hashing lets one bcrypt run at a time, so that guesses can't take every core.
	hashing chan struct{}
}

type user struct {
	hash []byte // nil for a password in the clear
	// known is the digest of the right password, once it has been seen.
	known atomic.Pointer[[sha256.Size]byte]
}

// otherHash matches htpasswd's other schemes, which must not pass for passwords.
var otherHash = regexp.MustCompile(`^(\$[a-z0-9]+\$|\{[A-Z0-9]+\})`)

// ErrNobody reports a file that is in order, but empty.
var ErrNobody = errors.New("names no user")

// Load reads a file of name:password lines. A password may be a bcrypt hash.
func Load(path string) (*List, error) {
	l := &List{users: map[string]*user{}, hashing: make(chan struct{}, 1)}
	summary, err := textfile.Lines(path, l.add)
	switch {
	case err != nil:
		return nil, err
	case summary.Skipped > 0:
		return nil, fmt.Errorf("%s:%d: %w", path, summary.FirstSkipped, summary.Cause)
	case summary.Cut:
		return nil, errors.New(summary.Warning())
	case len(l.users) == 0:
		return nil, fmt.Errorf("%s %w: add a name:password line", path, ErrNobody)
	}
	return l, nil
}

// add never quotes its line, which holds a password.
func (l *List) add(line string) error {
	name, password, _ := strings.Cut(line, ":")
	if name == "" || password == "" || name != strings.TrimSpace(name) || password != strings.TrimSpace(password) {
		return errors.New("write name:password, with no space around the colon")
	}
	if l.users[name] != nil {
		return errors.New("this user is on an earlier line too; keep one")
	}
	u := &user{}
	if !otherHash.MatchString(password) {
		digest := sha256.Sum256([]byte(password))
		u.known.Store(&digest)
	} else if _, err := bcrypt.Cost([]byte(password)); err != nil || !strings.HasPrefix(password, "$2") {
		return errors.New("the only hash that works is bcrypt; make the line with htpasswd -B")
	} else {
		u.hash = []byte(password)
	}
	l.users[name] = u
	return nil
}

// Check returns the user whom a Proxy-Authorization value proves. It is slow
// only for a hashed password that it has not accepted before.
func (l *List) Check(ctx context.Context, credential string) (name string, ok bool) {
	scheme, encoded, _ := strings.Cut(credential, " ")
	decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err != nil || !strings.EqualFold(scheme, "Basic") {
		return "", false
	}
	if !utf8.Valid(decoded) {
		decoded, _ = charmap.Windows1252.NewDecoder().Bytes(decoded) // older clients send Latin-1
	}
	name, password, _ := strings.Cut(string(decoded), ":")
	if u := l.users[name]; u == nil || !l.verify(ctx, u, []byte(password)) {
		return "", false
	}
	return name, true
}

func (l *List) verify(ctx context.Context, u *user, password []byte) bool {
	digest := sha256.Sum256(password)
	if u.knows(digest) {
		return true
	}
	if u.hash == nil || u.known.Load() != nil {
		return false
	}
	select {
	case l.hashing <- struct{}{}:
		defer func() { <-l.hashing }()
	case <-ctx.Done():
		return false
	}
	if u.known.Load() == nil && bcrypt.CompareHashAndPassword(u.hash, password) == nil {
		u.known.Store(&digest)
	}
	return u.knows(digest)
}

func (u *user) knows(digest [sha256.Size]byte) bool {
	known := u.known.Load()
	return known != nil && subtle.ConstantTimeCompare(known[:], digest[:]) == 1
}
