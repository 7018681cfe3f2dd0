package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/node"
)

var update = flag.Bool("update", false, "rewrite the files that are generated from the flags")

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func mustHold(t *testing.T, path, want string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if read(t, path) != want {
		t.Errorf("%s has drifted from the flags: run `go test ./cmd/cobweb -run Reference -update`", path)
	}
}

func TestReferencePageListsEverySetting(t *testing.T) {
	const path, marker = "../../docs/configuration.md", "<!-- The rest is generated: go test ./cmd/cobweb -run Reference -update -->\n"
	prose, _, _ := strings.Cut(read(t, path), marker)
	var tables strings.Builder
	group := ""
	for _, f := range settingsModel(&node.Config{}) {
		if f.Group.Title != group {
			group = f.Group.Title
			fmt.Fprintf(&tables, "\n### %s\n\n| Flag | Default | Meaning | |\n| --- | --- | --- | --- |\n", group)
		}
		var marks []string
		for _, mark := range []string{"reload", "shared"} {
			if f.Tag.Has(mark) {
				marks = append(marks, mark)
			}
		}
		usage := strings.TrimSpace("--" + f.Name + " " + strings.ReplaceAll(f.PlaceHolder, "|", `\|`))
		if f.IsSlice() {
			usage += ",..."
		}
		fallback := strings.ReplaceAll("`"+f.Default+"`", "``", "")
		fmt.Fprintf(&tables, "| `%s` | %s | %s | %s |\n", usage, fallback, f.Help, strings.Join(marks, ", "))
	}
	mustHold(t, path, prose+marker+tables.String())
}

func TestReferenceConfigOfThePackageListsEverySetting(t *testing.T) {
	t.Setenv("XDG_DATA_HOME", t.TempDir())
	out, errs, code := cobweb(t, "config", "show", "--data-dir", serviceDir)
	if code != 0 {
		t.Fatal(errs)
	}
	mustHold(t, "../../packaging/cobweb.toml", out)
}

func commands() []*kong.Node { return newParser(&cli{}, &console{}).Model.Leaves(true) }

func TestEveryCommandsHelpHasAnExample(t *testing.T) {
	for _, command := range commands() {
		if !strings.Contains(command.Detail+command.Parent.Detail, command.FullPath()) {
			t.Errorf("the help of `%s` shows no use of it", command.FullPath())
		}
	}
}

// Catches a flag that was renamed or removed while a page or an example kept it.
func TestDocumentedCommandsUseRealFlags(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	readme, _ := filepath.Glob("../../README.md")
	texts := map[string]string{}
	for _, page := range append(pages, readme...) {
		texts[page] = strings.ReplaceAll(read(t, page), "\\\n", " ")
	}
	for _, command := range commands() {
		texts["the help of "+command.FullPath()] = command.Detail
	}
	flags := regexp.MustCompile(` --([a-z][a-z-]*)`)
	for _, command := range commands() {
		known := map[string]bool{}
		for _, group := range command.AllFlags(false) {
			for _, f := range group {
				known[f.Name] = true
			}
		}
		uses := regexp.MustCompile(command.FullPath() + " [^\n`|;&#)'\"]*")
		for where, text := range texts {
			for _, use := range uses.FindAllString(text, -1) {
				use, _, _ = strings.Cut(use, "   ") // A remark in a column of its own.
				for _, f := range flags.FindAllStringSubmatch(use, -1) {
					if !known[f[1]] {
						t.Errorf("%s: `%s` has no --%s", where, use, f[1])
					}
				}
			}
		}
	}
}
