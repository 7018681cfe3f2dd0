package credential

import (
	"encoding/base64"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

const maxFile = 16 << 10

var (
	asField = regexp.MustCompile(`(?i)^(?:Authorization: *)?((?:Bearer|Basic) [!-~]+)$`)
	// token is ASCII with no space or quote, and has = only as padding.
	token = regexp.MustCompile(`^[!#-&(-<>-~]+=*$`)
)

// File is a credential that is read from a file. The zero File is anonymous.
type File struct{ value atomic.Pointer[string] }

// Get returns the credential that was last loaded.
func (f *File) Get() string {
	if value := f.value.Load(); value != nil {
		return *value
	}
	return ""
}

// Load reads a file with one line: USER:PASSWORD, a token, or either as an Authorization
// field has it. Its errors quote none of it.
func (f *File) Load(path string) error {
	if path == "" {
		return nil
	}
	in, err := textfile.Open(path)
	if err != nil {
		return fmt.Errorf("can't read the credentials in %w", err)
	}
	defer in.Close()
	var lines []string
	limited := &io.LimitedReader{R: in, N: maxFile + 1}
	if _, err := textfile.Scan(path, limited, func(line string) error { lines = append(lines, line); return nil }); err != nil {
		return fmt.Errorf("can't read the credentials in %w", err)
	}
	if len(lines) != 1 || limited.N == 0 || strings.ContainsFunc(lines[0], unicode.IsControl) {
		return fmt.Errorf("%s must hold one line of up to 16 KiB: USER:PASSWORD, or a token", path)
	}
	value := "Bearer " + lines[0]
	if m := asField.FindStringSubmatch(lines[0]); m != nil {
		value = m[1]
	} else if user, password, found := strings.Cut(lines[0], ":"); found {
		value = Basic(user, password)
	} else if !token.MatchString(lines[0]) {
		return fmt.Errorf("%s has no colon, and is no token either: write USER:PASSWORD, or the token alone, with no name, quotes or spaces", path)
	}
	f.value.Store(&value)
	return nil
}

// Basic returns the credential for a user and password.
func Basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}
