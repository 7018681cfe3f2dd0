package configfile

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
)

var known = []string{"data-dir", "disk", "allow-client", "public", "join", "min-copies"}

const sample = `# Büro
data_dir = 'C:\cobweb'
allow-client = ["10.0.0.0/8", "::1"]
public = true
min-copies = 2

[[rule]]
host = "example.org"
drop-query = ["token"]
`

func TestFilesFromAnyEditorReadAlike(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	ansi, _ := charmap.Windows1252.NewEncoder().String(crlf)
	path := filepath.Join(t.TempDir(), "cobweb.toml")
	want := map[string]Setting{
		"data-dir":     {Values: []string{`C:\cobweb`}, Where: path + ":2"},
		"allow-client": {Values: []string{"10.0.0.0/8", "::1"}, List: true, Where: path + ":3"},
		"public":       {Values: []string{"true"}, Where: path + ":4"},
		"min-copies":   {Values: []string{"2"}, Where: path + ":5"},
	}
	for name, text := range map[string]string{
		"plain": sample, "notepad": "\ufeff" + crlf, "powershell": utf16, "ansi": ansi,
		"old mac": strings.ReplaceAll(sample, "\n", "\r"), "copy": crlf + "\x1a",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		f, err := Load(path, known)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if !reflect.DeepEqual(f.Settings, want) || !reflect.DeepEqual(f.Rules, []rules.Rule{{Host: "example.org", DropQuery: []string{"token"}}}) {
			t.Errorf("%s: read %+v and %+v", name, f.Settings, f.Rules)
		}
	}
}

func TestMistakesGetTheirLineAndCure(t *testing.T) {
	for _, c := range []struct{ text, line, cure string }{
		{"\ndsik = '1GiB'", ":2:", `did you mean "disk"?`},
		{"cache_mem = 5", ":1:", "cobweb config show"},
		{"disk = 10GiB", ":1:", "in quotes"},
		{"disk = “10GiB”", ":1:", "curly quotes"},
		{"disk\u00a0= '1GiB'", ":1:", "invisible"},
		{`data-dir = "C:\cobweb"`, ":1:", "single quotes"},
		{`data-dir = "C:\temp\new"`, ":1:", "single quotes"},
		{"data-dir = 'B\xfcro'", ":1:", "UTF-8"},
		{"disk = '1GiB'\ndisk = '2GiB'", ":2:", "set it once"},
		{"data-dir = 'a'\ndata_dir = 'b'", ":2:", "twice"},
		{"[node]\ndisk = '1GiB'", ":1:", "plain keys"},
		{"[rule]\nhost = 'a'", ":1:", "double brackets"},
		{"[[rules]]\nhost = 'a'", ":1:", `did you mean "rule"?`},
		{"[[rule]]\nhost = 'a'\npublic = true", ":3:", "move it above"},
		{"[[rule]]\nhots = 'a'", ":2:", `did you mean "host"?`},
		{"[[rule]]\nlifetime = '1h'\n[[rule]]\nlifetime = 60", ":4:", "in quotes"},
		{"join = SECRET", ":1:", "in quotes"},
	} {
		_, err := parse("f.toml", c.text, known)
		if err == nil || !strings.HasPrefix(err.Error(), "f.toml"+c.line) || !strings.Contains(err.Error(), c.cure) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: %v; want line %s and %q", c.text, err, c.line, c.cure)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("rule = [{host = 1}, 2]")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := parse("f.toml", text, known); err != nil && !strings.HasPrefix(err.Error(), "f.toml") {
			t.Fatalf("the error doesn't name the file: %v", err)
		}
	})
}
