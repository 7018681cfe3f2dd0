package repo

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
)

// Edit may change one entry of a list or an object, and reports whether it did. key is
// empty in a list.
type Edit func(key string, entry map[string]json.RawMessage) bool

// EditJSON copies an object, and offers edit each entry under one of its members. If member
// is empty the entries are those of the document itself. Only one entry is decoded at a
// time, since an index can be large.
func EditJSON(out *bufio.Writer, in io.Reader, member string, edit Edit) error {
	bounded := &entryBound{in: in}
	d := json.NewDecoder(bounded)
	bounded.decoder = d
	entries := func() error {
		return copyMembers(d, out, func(key string) error { return copyValue(d, out, key, edit) })
	}
	var err error
	if member == "" {
		err = entries()
	} else {
		err = copyMembers(d, out, func(key string) error {
			if key == member {
				return entries()
			}
			return copyValue(d, out, key, nil)
		})
	}
	if err == nil {
		if _, err = d.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("there is more after its end")
		}
	}
	return Unreadable("JSON for an index", err)
}

// copyMembers copies an object, a list or null, and leaves each value to a function.
func copyMembers(d *json.Decoder, out *bufio.Writer, value func(key string) error) error {
	token, err := d.Token()
	opening, ok := token.(json.Delim)
	if err == nil && token == nil {
		_, _ = out.WriteString("null")
		return nil
	} else if !ok {
		return errors.Join(err, errors.New("an object or a list is missing"))
	}
	_, _ = out.WriteString(opening.String())
	for separator := ""; d.More(); separator = "," {
		var key string
		if _, _ = out.WriteString(separator); opening == '{' {
			if token, err = d.Token(); err != nil {
				return err
			}
			key, _ = token.(string)
			quoted, _ := json.Marshal(key)
			_, _ = out.Write(append(quoted, ':'))
		}
		if err := value(key); err != nil {
			return err
		}
	}
	token, err = d.Token()
	if closing, ok := token.(json.Delim); ok {
		_, _ = out.WriteString(closing.String())
	}
	return err
}

func copyValue(d *json.Decoder, out *bufio.Writer, key string, edit Edit) (err error) {
	var raw json.RawMessage
	if err := d.Decode(&raw); err != nil {
		return err
	}
	var entry map[string]json.RawMessage
	if edit != nil && json.Unmarshal(raw, &entry) == nil && entry != nil && edit(key, entry) {
		raw, err = json.Marshal(entry)
	}
	_, _ = out.Write(raw)
	return err
}

// maxEntry bounds what is decoded at a time.
const maxEntry = 16 << 20

type entryBound struct {
	in      io.Reader
	decoder *json.Decoder
	read    int64
}

func (b *entryBound) Read(p []byte) (int, error) {
	if b.read-b.decoder.InputOffset() > maxEntry {
		return 0, Malformedf("the upstream's index has an entry of more than %d MiB", maxEntry>>20)
	}
	n, err := b.in.Read(p[:min(len(p), 64<<10)])
	b.read += int64(n)
	return n, err
}
