package configfile

import (
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
)

func (f *File) readRules(text string, value any, settings []string) error {
	tables, ok := value.([]any)
	if !ok {
		return fmt.Errorf("%s: start each rule with [[rule]], in double brackets", f.where(rulesKey, 0))
	}
	if err := checkTables[rules.Rule](f, rulesKey, tables, settings); err != nil {
		return err
	}
	var typed struct {
		Rules []rules.Rule `toml:"rule"`
	}
	if err := toml.Unmarshal([]byte(text), &typed); err != nil {
		return f.syntaxError(err)
	}
	f.Rules = typed.Rules
	return nil
}

// checkTables checks that each [[name]] table has the fields of a T.
func checkTables[T any](f *File, name string, tables []any, settings []string) error {
	opens := regexp.MustCompile(`^\s*\[\[\s*` + name + `\s*\]\]`)
	header := -1
	for _, table := range tables {
		header += 1 + slices.IndexFunc(f.lines[header+1:], opens.MatchString)
		fields, _ := table.(map[string]any)
		for _, key := range slices.Sorted(maps.Keys(fields)) {
			if err := checkField[T](name, key, fields[key], settings); err != nil {
				return fmt.Errorf("%s: %w", f.where(key, max(header, 0)), err)
			}
		}
	}
	return nil
}

func checkField[T any](table, key string, value any, settings []string) error {
	var known []string
	for field := range reflect.TypeFor[T]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		if known = append(known, name); name != key {
			continue
		}
		if kind := field.Type.Kind(); reflect.TypeOf(value).Kind() != kind {
			want := map[reflect.Kind]string{reflect.Bool: "true or false", reflect.String: "text in quotes", reflect.Slice: `a list, as in ["a", "b"]`}
			return fmt.Errorf("%s must be %s", key, want[kind])
		}
		if _, err := texts(value); err != nil {
			return fmt.Errorf("%s %w", key, err)
		}
		return nil
	}
	if slices.Contains(settings, strings.ReplaceAll(key, "_", "-")) {
		return fmt.Errorf("%s is not part of a %s: move it above the first [[%[2]s]]", key, table)
	}
	return fmt.Errorf("unknown key %q in a %s: %s", key, table, suggest(key, known))
}
