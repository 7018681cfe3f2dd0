package alias

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
)

func TestResolve(t *testing.T) {
	table, err := Parse([]string{"http://ftp.*.example.org/debian/=https://deb.example.org/debian", "*/*/fedora/linux/*=http://dl.example.org/f"})
	if err != nil {
		t.Fatal(err)
	}
	for from, want := range map[string]string{
		"http://FTP.de.example.org:80/debian/pool/a%2Bb.deb?x":  "https://deb.example.org/debian/pool/a%2Bb.deb?x",
		"https://ftp.de.example.org/debian/a":                   "<nil>",
		"http://ftp.de.example.org/debian-security/a":           "<nil>",
		"http://ftp.de.example.org/debian/%2e%2e/secret":        "<nil>",
		"https://any.example/pub/x/fedora/linux/fedora/linux/a": "http://dl.example.org/f/fedora/linux/a",
		"http://dl.example.org/f/fedora/linux/a":                "http://dl.example.org/f/fedora/linux/a",
	} {
		u, _ := url.Parse(from)
		if got := fmt.Sprint(table.Resolve(u)); got != want {
			t.Errorf("%s: got %s, want %s", from, got, want)
		}
	}
}

func FuzzResolveStaysUnderTheURL(f *testing.F) {
	f.Add("*.example.org/*/debian", "http://a.example.org/x/debian//b?c")
	f.Fuzz(func(t *testing.T, from, asked string) {
		table, err := Parse([]string{strings.ReplaceAll(from, "=", "") + "=http://to.example/base"})
		u, malformed := url.Parse(asked)
		if err != nil || malformed != nil {
			return
		}
		if to := table.Resolve(u); to != nil && to != u && (!strings.HasPrefix(to.String(), "http://to.example/base/") || strings.Contains(to.Path+"/", "/../")) {
			t.Errorf("%s led to %s", asked, to)
		}
	})
}
