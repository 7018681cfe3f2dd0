package credential

import (
	"crypto/sha256"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func keyring(secret string) *Keyring {
	return NewKeyring(func(label string) []byte { sum := sha256.Sum256([]byte(secret + label)); return sum[:] })
}

func TestTokenOpensOnlyInItsClusterAndForItsPurpose(t *testing.T) {
	token, err := Seal(keyring("a"), "x", "hunter2")
	value, ok := Open[string](keyring("a"), "x", token)
	_, elsewhere := Open[string](keyring("b"), "x", token)
	_, otherwise := Open[string](keyring("a"), "y", token)
	if err != nil || !ok || value != "hunter2" || elsewhere || otherwise {
		t.Error(err, value, ok, elsewhere, otherwise)
	}
}

func TestTokenOutlastsOneChangeOfSecret(t *testing.T) {
	secret := "a"
	k := NewKeyring(func(label string) []byte { return keyring(secret).derive(label) })
	token, _ := Seal(keyring("a"), "x", "hunter2")
	for _, secret = range []string{"b", "b", "c"} {
		if _, ok := Open[string](k, "x", token); ok != (secret == "b") {
			t.Errorf("with the secret %s it opened: %v", secret, ok)
		}
	}
}

func TestFingerprintsAgreeWithinAClusterAlone(t *testing.T) {
	seen := map[string]bool{}
	for _, secret := range []string{"a", "a", "b"} {
		for _, value := range []string{Basic("u", "1"), Basic("u", "2"), "Bearer 1"} {
			fingerprint, _ := keyring(secret).Fingerprint(t.Context(), value)
			seen[fingerprint] = true
		}
	}
	if len(seen) != 6 {
		t.Errorf("%d fingerprints, want 6", len(seen))
	}
}

func TestFile(t *testing.T) {
	for text, want := range map[string]string{
		"u:p:q\n": Basic("u", "p:q"), "\uFEFF hunter2\r\n": "Bearer hunter2", "\xff\xfet\x00k\x00": "Bearer tk", "": "", "hunter2\nmore": "", strings.Repeat("hunter2", 5000): "",
		"# For CI.\nu:p\n\x1a": Basic("u", "p"), "Bearer hunter2": "Bearer hunter2", "Authorization: Basic dTpw": Basic("u", "p"), "dTpwOg==": "Bearer dTpwOg==",
		"TOKEN=hunter2": "", `"hunter2"`: "", "user hunter2": "",
	} {
		var f File
		path := filepath.Join(t.TempDir(), "secret")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := f.Load(path); f.Get() != want || (err == nil) != (want != "") || err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.20q: got %q, %v", text, f.Get(), err)
		}
	}
}
