package secretfile

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
)

const good, other = "0123456789abcdef0123456789abcdef", "q1W/2e+3R4t5Y6u7I8o9P0a1S2d3F4g5H6j7K8l9Z0x="

func write(t *testing.T, text string, mode fs.FileMode) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	if err := errors.Join(os.WriteFile(path, []byte(text), mode), os.Chmod(path, mode)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestOneSecretHoweverItWasSaved(t *testing.T) {
	powerShell := "\xff\xfe"
	for _, unit := range utf16.Encode([]rune(good + "\r\n")) {
		powerShell += string([]byte{byte(unit), byte(unit >> 8)})
	}
	for _, text := range []string{good, good + "\n", good + "\r\n\r\n", "\ufeff" + good, " " + good + "\t\n", "# made today\n" + good, powerShell} {
		if got, err := Read(write(t, text, 0o640)); err != nil || !slices.Equal(got, []string{good}) {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
	if got, err := Read(write(t, other+"\n"+good, 0o400)); err != nil || !slices.Equal(got, []string{other, good}) {
		t.Errorf("two secrets gave %q, %v", got, err)
	}
}

func TestFaultsAreNamedAndTheSecretIsNot(t *testing.T) {
	token, _ := invite.Invite{Key: make([]byte, invite.KeySize), Contacts: []invite.Contact{{}}}.Token()
	for want, path := range map[string]string{
		"# is a comment":    write(t, "\n#"+good+"\n", 0o600),
		"too short":         write(t, good[:31], 0o600),
		"2 of 2 is too":     write(t, good+"\n"+good[:8], 0o600),
		"too few different": write(t, strings.Repeat("todo", 10), 0o600),
		"a space":           write(t, "secret = "+good, 0o600),
		"not plain ASCII":   write(t, good+"\x01\x80\x02", 0o600),
		"goes to --join":    write(t, token, 0o600),
		"may hold 4":        write(t, strings.Repeat(good+"\n", 5), 0o600),
		"too large":         write(t, strings.Repeat(good, 1000), 0o600),
		"does not exist":    filepath.Join(t.TempDir(), "missing"),
		"not a plain file":  t.TempDir(),
		"chmod 600":         write(t, good, 0o644),
	} {
		if want == "chmod 600" && runtime.GOOS == "windows" {
			continue
		}
		if _, err := Read(path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), good[:8]) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// Nodes of different releases must make one key of one file. The value is from
// Python's hashlib.pbkdf2_hmac.
func TestTheKeyNeverChanges(t *testing.T) {
	if got := hex.EncodeToString(Key(good)); got != "dda4308aa15a55de024d474f67231feb50dec838f70aad72d05bd8879617e933" {
		t.Errorf("the key is %s", got)
	}
}

func TestCreateMakesAGoodSecretAndReplacesNone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	err := Create(path)
	first, unread := Read(path)
	if err != nil || unread != nil {
		t.Fatal(err, unread)
	}
	err = Create(path)
	if second, _ := Read(path); !errors.Is(err, fs.ErrExist) || !slices.Equal(first, second) {
		t.Errorf("the second time gave %v", err)
	}
}
