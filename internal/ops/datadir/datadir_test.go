package datadir

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFolderHasOneNodeOneFormatAndOneSuffix(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "folder")
	lock, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(dir); err == nil || !strings.Contains(err.Error(), "locked by a running node") {
		t.Errorf("a second lock: %v", err)
	}
	first, _ := Suffix(dir)
	if second, err := Suffix(dir); first == "" || second != first {
		t.Errorf("the suffix went from %q to %q, %v", first, second, err)
	}
	_ = lock.Close()

	if err := os.WriteFile(filepath.Join(dir, formatFile), []byte("cobweb data folder, format 2\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	for range 2 { // The refusal must let go of the lock.
		if _, err := Lock(dir); err == nil || !strings.Contains(err.Error(), "upgrade cobweb") {
			t.Errorf("a later format: %v", err)
		}
	}
	if _, err := Lock(filepath.Join(dir, formatFile)); err == nil || !strings.Contains(err.Error(), "--data-dir") {
		t.Errorf("a file for a folder: %v", err)
	}
}
