package pin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	fileFormat = 1
	// spareBytes is how much the file may grow, beyond doubling, before it is written anew.
	spareBytes = 1 << 20
)

// journal is the table's file: its format and then records, each a message. New records
// are appended, so that pinning a long list costs no more for its last line than its first.
type journal struct {
	path string

	mu sync.Mutex
	// size is the file's, and written what that was when it was last written whole. Both
	// are zero while the file is missing or in doubt.
	size, written int
}

func (j *journal) load() (records []*record, err error) {
	data, err := os.ReadFile(j.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	in, format := bytes.NewReader(data), 0
	if err == nil {
		err = link.Receive(in, &format)
	}
	if err == nil && format != fileFormat {
		return nil, fmt.Errorf("%s has format %d and this cobweb reads format %d; upgrade cobweb", j.path, format, fileFormat)
	}
	for err == nil && in.Len() > 0 {
		r, rest := new(record), data[len(data)-in.Len():]
		// A crash leaves the last record short, or zeros in its place. Nobody was told that it was saved.
		if err = link.Receive(in, r); errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || err != nil && len(bytes.Trim(rest, "\x00")) == 0 {
			return records, nil
		}
		records = append(records, r)
	}
	if err != nil {
		return nil, fmt.Errorf("the list of pins in %s can't be read (%w); delete it, and the node will learn it again from its peers, if it has any", j.path, err)
	}
	return records, nil
}

// save makes news durable. all returns the whole table, which has them by now.
func (j *journal) save(news []*record, all func() []*record) (err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	var data []byte
	whole := j.size == 0 || j.size > 2*j.written+spareBytes
	if whole {
		data, _ = link.AppendMessage(nil, fileFormat) // A number can't fail.
		news = all()
	}
	for _, r := range news {
		if data, err = link.AppendMessage(data, r); err != nil {
			return err
		}
	}
	if whole {
		j.size, j.written, err = 0, len(data), atomicfile.Write(j.path, data, 0o600)
	} else {
		err = j.append(data)
	}
	if j.size += len(data); err != nil {
		j.size = 0
	}
	return err
}

func (j *journal) append(data []byte) error {
	f, err := os.OpenFile(j.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}
