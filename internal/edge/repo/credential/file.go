package credential

import (
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

const maxFile = 16 << 10

// File is a credential that is read from a file. The zero File is anonymous.
type File struct{ value atomic.Pointer[string] }

// Get returns the credential that was last loaded.
func (f *File) Get() string {
	if value := f.value.Load(); value != nil {
		return *value
	}
	return ""
}

// Load reads a file with one line: USER:PASSWORD, or a token. Its errors quote none of it.
func (f *File) Load(path string) error {
	if path == "" {
		return nil
	}
	in, err := textfile.Open(path)
	if err != nil {
		return fmt.Errorf("can't read the credentials in %w", err)
	}
	defer in.Close()
	data, err := io.ReadAll(io.LimitReader(in, maxFile+1))
	if err != nil {
		return fmt.Errorf("can't read the credentials in %s: %w", path, err)
	}
	line := strings.TrimSpace(string(data))
	if line == "" || len(data) > maxFile || strings.ContainsFunc(line, unicode.IsControl) {
		return fmt.Errorf("%s must hold one line of up to 16 KiB: USER:PASSWORD, or a token", path)
	}
	value := "Bearer " + line
	if user, password, found := strings.Cut(line, ":"); found {
		value = Basic(user, password)
	}
	f.value.Store(&value)
	return nil
}

// Basic returns the credential for a user and password.
func Basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}
