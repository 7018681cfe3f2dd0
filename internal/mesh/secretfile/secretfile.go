// Package secretfile reads the file that gives every node of a fleet the cluster's
// secret. No error here ever quotes a line of it.
//
// The file is text with one secret on each line. Nodes use the first, and accept
// the others too, which lets old and new overlap while the secret is changed.
package secretfile

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
)

const (
	minLength = 32
	// minVariety turns away a placeholder such as a row of x. Fewer than one in ten
	// million random secrets of 32 hex digits have so few different characters.
	minVariety = 8
	maxSecrets = 4
	maxSize    = 4 << 10

	// Whoever sees or answers a handshake can test guesses at the key offline. That
	// is hopeless against a random secret, and these make it slow against one that a
	// person thought up. Every release must keep them, to arrive at the same key.
	salt   = "cobweb secret file"
	rounds = 600_000

	cure = "`cobweb secret FILE` writes a good one, as does `openssl rand -hex 32`"
)

// Read returns the secrets in a file.
func Read(path string) ([]string, error) {
	f, err := open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.Decode(f, maxSize)
	if err != nil {
		return nil, fmt.Errorf("%s is not text; %s", path, cure)
	}
	var secrets []string
	_, err = textfile.Scan(path, io.LimitReader(text, maxSize), func(line string) error {
		secrets = append(secrets, line)
		return nil
	})
	if err == nil {
		err = check(secrets)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; %s", path, err, cure)
	}
	return secrets, nil
}

func open(path string) (*os.File, error) {
	info, err := os.Stat(path) // Opening a pipe would wait for a writer.
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s does not exist; copy it from a node of the cluster, or make a new cluster's with `cobweb secret %[1]s`", path)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a plain file, which a node needs to notice a new secret", path)
	case info.Size() > maxSize:
		return nil, fmt.Errorf("%s is too large to be a secret file; %s", path, cure)
	// Windows has no such modes. Docker gives its secrets this one, in a folder
	// that only the container sees.
	case info.Mode()&0o006 != 0 && runtime.GOOS != "windows" && filepath.Dir(path) != "/run/secrets":
		return nil, fmt.Errorf("%s is world-readable or world-writable (mode %04o), so any user here could join the cluster; run `chmod 600 %[1]s`", path, info.Mode().Perm())
	}
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; give the file to the node's user (%d) with chown", err, os.Getuid())
	}
	return f, err
}

func check(secrets []string) error {
	if len(secrets) == 0 {
		return errors.New("it holds no secret (a line that begins with # is a comment)")
	}
	for i, s := range secrets {
		which := "the secret"
		if len(secrets) > 1 {
			which = fmt.Sprintf("secret %d of %d", i+1, len(secrets))
		}
		if _, err := invite.Parse(s); err == nil {
			return fmt.Errorf("%s is an invite, which goes to --join", which)
		}
		switch {
		case strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }):
			return fmt.Errorf("%s is not plain ASCII text", which)
		case strings.Contains(s, " "):
			return fmt.Errorf("%s has a space in it, and must be one random word", which)
		case len(s) < minLength:
			return fmt.Errorf("%s is too short, with %d characters of at least %d", which, len(s), minLength)
		case len(slices.Compact(slices.Sorted(slices.Values([]byte(s))))) < minVariety:
			return fmt.Errorf("%s has too few different characters to be random", which)
		}
	}
	if len(secrets) > maxSecrets {
		return fmt.Errorf("it holds %d secrets, and may hold %d", len(secrets), maxSecrets)
	}
	return nil
}

// Key turns a secret into the cluster's pre-shared key. It is slow on purpose.
func Key(secret string) []byte {
	key, _ := pbkdf2.Key(sha256.New, secret, []byte(salt), rounds, invite.KeySize) // It fails only on bad lengths.
	return key
}

// Create writes a new secret that only its owner can read. It returns an error
// that is fs.ErrExist, and changes nothing, if the file is there.
func Create(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	random := make([]byte, invite.KeySize)
	_, _ = rand.Read(random) // It never fails.
	_, err = fmt.Fprintln(f, hex.EncodeToString(random))
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
