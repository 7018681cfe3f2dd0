package store

import (
	"encoding/binary"
	"net/http"
	"slices"
	"sync"

	"github.com/fxamacker/cbor/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// A record is a checksum of the rest (4 bytes), its whole length (4), the serial
// (8), and then the key, the header, the rest of the metadata as CBOR, and the
// payload. The key and the header are laid out by hand because decoding them is
// most of the work of a disk hit.
const recordPrefix = 16

type record struct {
	serial uint64
	meta   *object.Meta
	// payload is a small body, or the checksums of a blob's blocks.
	payload []byte
}

// metaDecoder accepts any bytes in a string, as HTTP does in a field value.
var metaDecoder = sync.OnceValues(cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode)

func appendText(b []byte, text string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// encode returns the record's bytes, and where its payload starts.
func (r record) encode(b []byte) (_ []byte, payloadAt int, err error) {
	bare := *r.meta
	bare.Key, bare.Header = "", nil
	rest, err := cbor.Marshal(&bare)
	if err != nil {
		return nil, 0, err
	}
	b = binary.LittleEndian.AppendUint64(append(b[:0], make([]byte, 8)...), r.serial)
	b = appendText(b, r.meta.Key)
	headerAt := len(b)
	b = binary.AppendUvarint(append(b, 0, 0, 0, 0), uint64(len(r.meta.Header)))
	for name, values := range r.meta.Header {
		b = binary.AppendUvarint(appendText(b, name), uint64(len(values)))
		for _, value := range values {
			b = appendText(b, value)
		}
	}
	binary.LittleEndian.PutUint32(b[headerAt:], uint32(len(b)-headerAt-4))
	b = append(binary.AppendUvarint(b, uint64(len(rest))), rest...)
	payloadAt = len(b)
	b = append(b, r.payload...)
	sealRecord(b)
	return b, payloadAt, nil
}

func sealRecord(b []byte) {
	binary.LittleEndian.PutUint32(b[4:], uint32(len(b)))
	binary.LittleEndian.PutUint32(b, checksum(0, b[4:]))
}

// decoder holds the memory of one record. Used again, it writes over all of that but the strings.
type decoder struct {
	data   []byte
	meta   *object.Meta
	header http.Header
	values []string
}

// parseRecord decodes the record at the start of a slot. The payload aliases b.
func (d *decoder) parseRecord(b []byte) (record, bool) {
	if len(b) < recordPrefix {
		return record{}, false
	}
	length := int64(binary.LittleEndian.Uint32(b[4:]))
	if length < recordPrefix || length > int64(len(b)) || binary.LittleEndian.Uint32(b) != checksum(0, b[4:length]) {
		return record{}, false
	}
	c := cursor{data: b[:length], at: recordPrefix}
	key := c.take(c.count())
	var header []byte
	if size := c.take(4); !c.bad {
		header = c.take(int(binary.LittleEndian.Uint32(size)))
	}
	rest := c.take(c.count())
	if d.meta == nil {
		d.meta = new(object.Meta)
	}
	meta := d.meta
	*meta = object.Meta{}
	mode, err := metaDecoder()
	if c.bad || err != nil || mode.Unmarshal(rest, meta) != nil {
		return record{}, false
	}
	var ok bool
	meta.Key = string(key)
	meta.Header, ok = d.parseHeader(header)
	return record{serial: binary.LittleEndian.Uint64(b[8:]), meta: meta, payload: b[c.at:length]}, ok
}

// parseHeader cuts all names and values from one string, and all lists of values
// from one array.
func (d *decoder) parseHeader(b []byte) (http.Header, bool) {
	c, all := cursor{data: b}, string(b)
	text := func() string {
		n := len(c.take(c.count()))
		return all[c.at-n : c.at]
	}
	names := c.count()
	if names == 0 {
		return nil, !c.bad
	}
	if clear(d.header); d.header == nil {
		d.header = make(http.Header, names)
	}
	d.values = slices.Grow(d.values[:0], names)
	header, values := d.header, d.values
	for ; names > 0 && !c.bad; names-- {
		name, first := text(), len(values)
		for n := c.count(); n > 0 && !c.bad; n-- {
			values = append(values, text())
		}
		header[name] = values[first:len(values):len(values)]
	}
	return header, !c.bad
}

// cursor reads through data, and sets bad instead of passing its end.
type cursor struct {
	data []byte
	at   int
	bad  bool
}

// count reads a number of things, each of which takes at least a byte.
func (c *cursor) count() int {
	n, width := binary.Uvarint(c.data[c.at:])
	if width <= 0 || n > uint64(len(c.data)-c.at-width) {
		c.bad = true
		return 0
	}
	c.at += width
	return int(n)
}

func (c *cursor) take(n int) []byte {
	if n < 0 || n > len(c.data)-c.at {
		c.bad = true
		return nil
	}
	c.at += n
	return c.data[c.at-n : c.at]
}
