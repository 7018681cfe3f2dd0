// Package datadir finds, locks and versions a node's data folder.
package datadir

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
)

const (
	lockFile   = "lock"
	formatFile = "format"
	// format changes when an older build could no longer use the folder.
	format = "cobweb data folder, format 1"
	// lockPatience outlasts a look by Vacant, and the exit of a node just killed.
	lockPatience = time.Second
)

// Default is the folder of the current user, or empty if the user has no home.
func Default() string {
	base := os.Getenv("XDG_DATA_HOME")
	switch home, _ := os.UserHomeDir(); {
	case filepath.IsAbs(base):
	case runtime.GOOS == "windows":
		base, _ = os.UserCacheDir() // LocalAppData, which doesn't roam.
	case runtime.GOOS == "darwin":
		base, _ = os.UserConfigDir()
	case home != "":
		base = filepath.Join(home, ".local", "share")
	}
	if !filepath.IsAbs(base) {
		return ""
	}
	return filepath.Join(base, "cobweb")
}

// Lock makes the folder if need be, checks its format, and keeps other nodes
// out of it until the result is closed or the process ends.
func Lock(dir string) (io.Closer, error) {
	if dir == "" {
		return nil, errors.New("this user has no home folder to keep data in: name a folder with --data-dir")
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, unusable(dir, err)
	}
	lock := flock.New(filepath.Join(dir, lockFile))
	ctx, cancel := context.WithTimeout(context.Background(), lockPatience)
	defer cancel()
	if ok, err := lock.TryLockContext(ctx, lockPatience/20); err != nil && ctx.Err() == nil {
		return nil, unusable(dir, err)
	} else if !ok {
		return nil, fmt.Errorf("the data folder %s is locked by a running node: stop that node, or give this one another --data-dir", dir)
	}
	if err := checkFormat(dir); err != nil {
		_ = lock.Close()
		return nil, err
	}
	return lock, nil
}

// Vacant reports that no node holds the folder. When it can't tell, it says no.
func Vacant(dir string) bool {
	probe := flock.New(filepath.Join(dir, lockFile), flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	got, err := probe.TryRLock()
	return got || errors.Is(err, fs.ErrNotExist)
}

func checkFormat(dir string) error {
	path := filepath.Join(dir, formatFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		data = []byte(format + "\n")
		err = atomicfile.Write(path, data, 0o644)
	}
	if err != nil {
		return unusable(dir, err)
	}
	if found := strings.TrimSpace(string(data)); found != format {
		return fmt.Errorf("the data folder %s is marked %.60q, and this version reads format 1: upgrade cobweb, or use another --data-dir", dir, found)
	}
	return nil
}

func unusable(dir string, err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	return fmt.Errorf("can't use the data folder %s (%w): make it a writable folder, or choose another with --data-dir", dir, err)
}

// Suffix returns a few random hexadecimal digits that stay with the folder.
func Suffix(dir string) (string, error) {
	path := filepath.Join(dir, "name-suffix")
	var random [2]byte
	text, _ := os.ReadFile(path)
	if kept, err := hex.DecodeString(string(text)); err == nil && len(kept) == len(random) {
		return string(text), nil
	}
	_, _ = rand.Read(random[:])
	suffix := hex.EncodeToString(random[:])
	if err := atomicfile.Write(path, []byte(suffix), 0o644); err != nil {
		return "", unusable(dir, err)
	}
	return suffix, nil
}
