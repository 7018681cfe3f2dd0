package sites

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	fileFormat = 1
	fileSuffix = ".site"
)

// file is a site in the data folder. One file holds both blobs, so that a crash
// can't leave a plan beside the wrong graph.
type file struct {
	Format  int    `cbor:"1,keyasint"`
	Record  []byte `cbor:"2,keyasint"`
	Content []byte `cbor:"3,keyasint"`
}

func (m *Manager) save(s *site) error {
	data, err := link.Marshal(file{fileFormat, s.blob.data, s.content.blob.data})
	if err != nil {
		return err
	}
	if err := os.MkdirAll(m.Dir, 0o700); err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(m.Dir, ring.IDOf(s.name)+fileSuffix), data, 0o600)
}

// load reads the saved sites. It passes over a file that it can't use: the peers
// have the site too.
func (m *Manager) load() (map[string]*site, error) {
	sites := map[string]*site{}
	entries, err := os.ReadDir(m.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != fileSuffix {
			continue
		}
		path := filepath.Join(m.Dir, entry.Name())
		if s, err := readSite(path); err != nil {
			m.Log.Warn("ignoring a saved site plan; it comes back from any peer that has it", "file", path, "error", err)
		} else {
			sites[s.name] = s
		}
	}
	return sites, nil
}

func readSite(path string) (*site, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var f file
	if link.Unmarshal(data, &f) != nil {
		return nil, errDamaged
	}
	if f.Format != fileFormat {
		return nil, fmt.Errorf("it has format %d, and this version of Cobweb reads format %d", f.Format, fileFormat)
	}
	return unpackSite(blobOf(f.Record), func(digest) (*content, error) { return unpackContent(blobOf(f.Content)) })
}
