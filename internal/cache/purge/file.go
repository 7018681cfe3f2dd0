package purge

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const fileFormat = 1

// file is the saved form of the operator's purges, in CBOR.
type file struct {
	Format int         `cbor:"1,keyasint"`
	Purges []tombstone `cbor:"2,keyasint"`
	Marks  []tombstone `cbor:"3,keyasint,omitempty"`
}

func load(path string) (f file, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return f, nil
	}
	if err == nil {
		err = link.Unmarshal(data, &f)
	}
	if err != nil {
		return f, fmt.Errorf("the list of purges in %s can't be read (%w); delete it, and the node will learn it again from its peers", path, err)
	}
	if f.Format != fileFormat {
		return f, fmt.Errorf("%s has format %d and this cobweb reads format %d; upgrade cobweb", path, f.Format, fileFormat)
	}
	return f, nil
}

func (p *Purger) save() {
	p.saving.Lock()
	defer p.saving.Unlock()
	data, err := link.Marshal(file{fileFormat, p.log.allPurges(), p.marks.allPurges()})
	if err == nil {
		err = atomicfile.Write(p.File, data, 0o600)
	}
	if err != nil {
		p.Log.Warn("a purge was carried out but not saved; after a restart only peers will remember it", "error", err)
	}
}
