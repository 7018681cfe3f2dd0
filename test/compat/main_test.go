// Package compat holds this tree to what the last release promised: programs
// written against it keep working, its data folders open, and its nodes work in
// one cluster with ours. The file released-commit names that release.
//
// Most tests ask one question of both trees, and fail if the release's answer
// has a line that ours lacks.
package compat

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// tree is one version of the source, and what is made from it on first use.
type tree struct {
	dir    func() (string, error)
	binary func() (string, error)
	source func() (*source, error)
}

var released, current *tree

func TestMain(m *testing.M) {
	scratch, err := os.MkdirTemp("", "cobweb-compat")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	released = newTree(filepath.Join(scratch, "released-cobweb"), func() (string, error) { return checkOut(filepath.Join(scratch, "released")) })
	current = newTree(filepath.Join(scratch, "current-cobweb"), func() (string, error) { return filepath.Abs("../..") })
	m.Run()
}

func newTree(binary string, dir func() (string, error)) *tree {
	tr := &tree{dir: sync.OnceValues(dir)}
	tr.binary = sync.OnceValues(func() (string, error) {
		_, err := tr.goTool("build", "-ldflags=-w", "-o", binary, "./cmd/cobweb")
		return binary, err
	})
	tr.source = sync.OnceValues(tr.load)
	return tr
}

// goEnv has -trimpath, without which the two trees would share no build cache.
func goEnv() []string { return append(cluster.Environ(), cluster.ReleaseBuild()...) }

func (tr *tree) goTool(args ...string) ([]byte, error) {
	dir, err := tr.dir()
	if err != nil {
		return nil, err
	}
	return output(dir, "go", args...)
}

func output(dir, program string, args ...string) ([]byte, error) {
	var errs bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, goEnv(), &errs
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w\n%s", filepath.Base(program), strings.Join(args, " "), err, &errs)
	}
	return out, nil
}

var errNoHistory = errors.New("the released commit is not in this copy of the source; in a shallow clone run `git fetch --unshallow`")

// checkOut writes the released commit's files into dir.
func checkOut(dir string) (string, error) {
	commit, err := os.ReadFile("released-commit")
	if err != nil {
		return "", err
	}
	archive, err := output("../..", "git", "archive", strings.TrimSpace(string(commit)))
	if err != nil {
		return "", fmt.Errorf("%w: %w", errNoHistory, err)
	}
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		file, err := files.Next()
		if errors.Is(err, io.EOF) {
			return dir, nil
		} else if err != nil {
			return "", err
		}
		if file.Typeflag != tar.TypeReg {
			continue
		}
		path := filepath.Join(dir, file.Name)
		data, err := io.ReadAll(files)
		if err := errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, data, 0o600)); err != nil {
			return "", err
		}
	}
}

// need returns what was made of a tree. Without git's history the test is
// skipped, except in CI, where it fails.
func need[T any](t *testing.T, get func() (T, error)) T {
	t.Helper()
	value, err := get()
	if errors.Is(err, errNoHistory) && os.Getenv("CI") != "true" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return value
}

// facts are statements about a tree, such as "cobweb run takes --disk".
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// mustKeep fails for each fact of the release that no longer holds.
func mustKeep(t *testing.T, was, is facts) {
	t.Helper()
	if len(was) == 0 {
		t.Error("nothing was found in the release, so nothing was checked")
	}
	for _, fact := range slices.Sorted(maps.Keys(was)) {
		if !is[fact] {
			t.Errorf("true of the release, and no longer: %s", fact)
		}
	}
	t.Logf("checked %d facts", len(was))
}
