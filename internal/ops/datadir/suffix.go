package datadir

import (
	"crypto/rand"
	"encoding/hex"
	"os"
	"path/filepath"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
)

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
