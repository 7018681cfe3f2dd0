package users

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

func load(t testing.TB, text string) (*List, error) {
	path := filepath.Join(t.TempDir(), "users")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func basic(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }

func TestOnlyTheRightPasswordPasses(t *testing.T) {
	hash, _ := bcrypt.GenerateFromPassword([]byte("hashed"), bcrypt.MinCost)
	htpasswd := strings.Replace(string(hash), "$2a$", "$2y$", 1)
	l, err := load(t, "\ufeff# builders\r\nci:a:b c\r\n\r\nlab:"+htpasswd+"\r\ncafé:crème")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][2]string{
		{basic("ci:a:b c"), "ci"},
		{basic("ci:a"), ""},
		{basic("ci:"), ""},
		{basic("lab:" + htpasswd), ""},
		{basic("lab:hashed"), "lab"},
		{basic("lab:hashed"), "lab"},
		{basic("lab:wrong"), ""},
		{basic("café:crème"), "café"},
		{basic("caf\xe9:cr\xe8me"), "café"},
		{basic("nobody:hashed"), ""},
		{"Bearer " + basic("ci:a:b c")[6:], ""},
		{"", ""},
	} {
		if name, ok := l.Check(t.Context(), c[0]); name != c[1] || ok != (c[1] != "") {
			t.Errorf("%q proves %q, %v; want %q", c[0], name, ok, c[1])
		}
	}
}

func TestABadFileIsRefusedWithoutQuotingIt(t *testing.T) {
	for text, want := range map[string]string{
		"# nobody\n":             "names no user",
		"a:b\nhunter2":           ":2: write name:password",
		"a : hunter2\n":          "no space",
		"a:b\na:hunter2\n":       "earlier line",
		"a:$apr1$salt$hunter2\n": "htpasswd -B",
		"a:{SHA}hunter2\n":       "htpasswd -B",
		"a:$2y$05$hunter2\n":     "htpasswd -B",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzCheck(f *testing.F) {
	f.Add("ci:secret", basic("ci:secret"))
	f.Add("ci:secret", "basic  Y2k6")
	f.Fuzz(func(t *testing.T, line, credential string) {
		l := &List{users: map[string]*user{}}
		if strings.Contains(line, "$2") || line != strings.ToValidUTF8(line, "") || l.add(line) != nil {
			return
		}
		name, ok := l.Check(t.Context(), basic(line))
		if other, passed := l.Check(t.Context(), credential); !ok || passed && other != name {
			t.Fatalf("the line proves %q (%v), and the credential %q", name, ok, other)
		}
	})
}
