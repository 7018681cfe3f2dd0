// Package configfile reads a node's TOML file into the same text that its flags
// take, so that one set of parsers serves flags, variables and the file.
package configfile

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

const (
	maxSize  = 1 << 20
	rulesKey = "rule"
	// undecodable stands in for bytes of a legacy code page, which do no harm
	// in a comment but can't be guessed in a value.
	undecodable = "\uFFFD"
)

// File is a config file whose keys are all known.
type File struct {
	// Settings are by flag name.
	Settings map[string]Setting
	Rules    []rules.Rule
	Repos    []spec.Table

	path  string
	lines []string
}

// Setting is the value of one key.
type Setting struct {
	Values []string
	// List is set if the file has an array, of whatever length.
	List bool
	// Where is the file and line, for messages.
	Where string
}

// Load reads the file at path. Its keys must be among known; they may be
// written with underscores for dashes.
func Load(path string, known []string) (*File, error) {
	in, err := textfile.Open(path)
	if err != nil {
		return nil, fmt.Errorf("can't read the config file %w", err)
	}
	defer in.Close()
	data, err := io.ReadAll(io.LimitReader(in, maxSize+1))
	if err != nil {
		return nil, fmt.Errorf("can't read the config file %s: %w", path, err)
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s is over 1 MiB, too large for a config file: check --config", path)
	}
	return parse(path, string(data), known)
}

func parse(path, text string, known []string) (*File, error) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.ToValidUTF8(text, undecodable))
	text = strings.TrimRight(text, "\x1a") // The end-of-file mark that COPY appends.
	f := &File{Settings: map[string]Setting{}, path: path, lines: strings.Split(text, "\n")}
	var table map[string]any
	if err := toml.Unmarshal([]byte(text), &table); err != nil {
		return nil, f.syntaxError(err)
	}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		var err error
		switch {
		case key == rulesKey:
			err = f.readRules(text, table[key], known)
		case key == reposKey && isTables(table[key]):
			err = f.readRepos(text, table[key], known)
		default:
			err = f.readSetting(key, table[key], known)
		}
		if err != nil {
			return nil, err
		}
	}
	return f, nil
}

func (f *File) readSetting(key string, value any, known []string) (err error) {
	name := strings.ReplaceAll(key, "_", "-")
	s := Setting{Where: f.where(key, 0)}
	if _, isTable := value.(map[string]any); isTable {
		return fmt.Errorf("%s: there is no [%s] table: settings are plain keys at the top, and rules are [[rule]]", s.Where, key)
	}
	if !slices.Contains(known, name) {
		return fmt.Errorf("%s: unknown key %q: %s", s.Where, key, suggest(name, append([]string{rulesKey}, known...)))
	}
	if _, twice := f.Settings[name]; twice {
		return fmt.Errorf("%s: %s is set twice: remove one", s.Where, name)
	}
	_, s.List = value.([]any)
	if s.Values, err = texts(value); err != nil {
		return fmt.Errorf("%s: %s %w", s.Where, key, err)
	}
	f.Settings[name] = s
	return nil
}

// texts spells a value, or each in an array, as it would be given to a flag.
func texts(value any) ([]string, error) {
	list, ok := value.([]any)
	if !ok {
		list = []any{value}
	}
	values := make([]string, len(list))
	for i, item := range list {
		switch item.(type) {
		case string, int64, float64, bool:
		default:
			return nil, errors.New("must be text in quotes, a number, true or false, or a list of those")
		}
		switch values[i] = fmt.Sprint(item); {
		case strings.Contains(values[i], undecodable):
			return nil, errors.New("has a character in an unknown encoding: save the file as UTF-8")
		case strings.ContainsFunc(values[i], unicode.IsControl):
			return nil, errors.New("has a control character: " + backslashCure)
		}
	}
	return values, nil
}

// where names the first line, from the given one on, that sets a key or opens its table.
func (f *File) where(key string, from int) string {
	sets := regexp.MustCompile(`^[\s\["']*` + regexp.QuoteMeta(key) + `["'\s]*[=.\]]`)
	if i := slices.IndexFunc(f.lines[from:], sets.MatchString); i >= 0 {
		return fmt.Sprintf("%s:%d", f.path, from+i+1)
	}
	return f.path
}

// Path resolves a path from the file against the file's own folder.
func (f *File) Path(path string) string {
	if path == "" || path == "-" || filepath.IsAbs(path) || strings.HasPrefix(path, "~/") {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}
