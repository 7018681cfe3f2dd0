package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// commandLine asks a tree's parser for its commands, arguments, flags and variables.
func commandLine(t *testing.T, tr *tree) facts {
	t.Helper()
	probe, _ := filepath.Abs("testdata/model.go")
	overlay, _ := json.Marshal(map[string]any{"Replace": map[string]string{filepath.Join(need(t, tr.dir), "cmd/cobweb/zz_model.go"): probe}})
	out, err := tr.goTool("run", "-overlay", write(t, "overlay.json", string(overlay)), "./cmd/cobweb")
	if err != nil {
		t.Fatal(err)
	}
	found := facts{}
	for line := range strings.Lines(string(out)) {
		found[strings.TrimSpace(line)] = true
	}
	return found
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func cobweb(t *testing.T, tr *tree, args ...string) string {
	t.Helper()
	out, err := output("", need(t, tr.binary), args...)
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestCommandsFlagsAndVariablesRemain(t *testing.T) {
	t.Parallel()
	was := commandLine(t, released)
	if !was["cobweb run reads COBWEB_DATA_DIR with a value"] {
		t.Error("the probe finds no variables")
	}
	mustKeep(t, was, commandLine(t, current))
	toured := tour(t, released).documents
	for fact := range was {
		if command, ok := strings.CutSuffix(fact, " takes --json as a switch"); ok && toured[command] == "" {
			t.Errorf("the release has `%s --json`, so tour must run it", command)
		}
	}
}

// The release prints every key with its default, commented out.
func TestConfigKeysRemain(t *testing.T) {
	t.Parallel()
	commented := regexp.MustCompile(`(?m)^#([a-z-]+ = |\[\[)`)
	shown := cobweb(t, released, "config", "show")
	if !commented.MatchString(shown) {
		t.Fatalf("found no key in:\n%s", shown)
	}
	file := write(t, "cobweb.toml", commented.ReplaceAllString(shown, "$1"))
	cobweb(t, released, "config", "check", file)
	cobweb(t, current, "config", "check", file)
}
