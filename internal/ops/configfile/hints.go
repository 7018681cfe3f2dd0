package configfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

const backslashCure = `put a Windows path in single quotes, as in 'C:\cobweb'`

var unquoted = regexp.MustCompile(`^[^=]*=[\s\[]*[^\s"'\[]`)

// syntaxError names the line and the likely cure. It never quotes the line,
// which may hold an invite or a password.
func (f *File) syntaxError(err error) error {
	cause := strings.TrimPrefix(err.Error(), "toml: ")
	at, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %s", f.path, cause)
	}
	row, _ := at.Position()
	cure := `write each setting once, as key = "value"`
	switch line := f.lines[min(max(row, 1), len(f.lines))-1]; {
	case strings.Contains(cause, "already"):
		cure = `set it once; several values go in a list, as in ["a", "b"]`
	case strings.ContainsAny(line, "“”‘’„"):
		cure = "replace the curly quotes with straight ones"
	case strings.ContainsAny(line, "\u00a0\u200b\u202f\ufeff"):
		cure = "the line has an invisible character, such as a no-break space: type it again"
	case strings.Contains(line, undecodable):
		cure = "save the file as UTF-8"
	case strings.Contains(line, `\`):
		cure = backslashCure
	case unquoted.MatchString(line):
		cure = `put text, sizes and times in quotes, as in disk = "10GiB"`
	}
	return fmt.Errorf("%s:%d: %s: %s", f.path, row, cause, cure)
}

// suggest names the known key that was probably meant.
func suggest(key string, known []string) string {
	key = strings.ToLower(key)
	cure, least := "remove it; `cobweb config show` lists every key", 2+len(key)/4
	for _, candidate := range known {
		if d := editDistance(key, candidate); d < least {
			cure, least = fmt.Sprintf("did you mean %q?", candidate), d
		}
	}
	return cure
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
