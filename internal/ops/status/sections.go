package status

import (
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// withSections appends the sections to the JSON of fields, which keep their order.
func withSections(fields any, sections admin.Sections) ([]byte, error) {
	data, taken, err := keysOf(fields)
	if err != nil {
		return nil, err
	}
	data = data[:len(data)-1]
	for _, name := range slices.Sorted(maps.Keys(sections)) {
		if _, clash := taken[name]; clash {
			return nil, fmt.Errorf("the section %q has the name of a field", name)
		}
		data = fmt.Appendf(data, ",%q:%s", name, sections[name])
	}
	return append(data, '}'), nil
}

func splitSections(data []byte, fields any) (sections admin.Sections, err error) {
	if err := json.Unmarshal(data, fields); err != nil {
		return nil, err
	}
	_, taken, err := keysOf(fields)
	if err == nil {
		err = json.Unmarshal(data, &sections)
	}
	maps.DeleteFunc(sections, func(name string, _ json.RawMessage) bool { return taken[name] != nil })
	return sections, err
}

// section decodes what it can of one section; a missing one is the zero T.
func section[T any](sections admin.Sections, name string) (value T) {
	_ = json.Unmarshal(sections[name], &value)
	return value
}

// Notes yields what each section says to people, in the order of their names.
func Notes(sections admin.Sections) iter.Seq2[string, admin.Note] {
	return func(yield func(string, admin.Note) bool) {
		for _, name := range slices.Sorted(maps.Keys(sections)) {
			if !yield(name, section[admin.Note](sections, name)) {
				return
			}
		}
	}
}

// keysOf returns the JSON members of a struct.
func keysOf(fields any) (data []byte, keys admin.Sections, err error) {
	if data, err = json.Marshal(fields); err == nil {
		err = json.Unmarshal(data, &keys)
	}
	return data, keys, err
}
