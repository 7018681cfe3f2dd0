package datadir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Space returns the free bytes and the size of the file system that holds a folder,
// or will once it is made.
func Space(dir string) (free, total int64, err error) { return space(Nearest(dir)) }

// Nearest returns the folder if it exists, and otherwise the nearest above it that does.
func Nearest(dir string) string {
	existing := dir
	for parent := filepath.Dir(dir); parent != existing; parent = filepath.Dir(parent) {
		if _, err := os.Stat(existing); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		existing = parent
	}
	return existing
}
