package sites

import (
	"bytes"
	"compress/gzip"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// sample is a site of three objects of 10,000 bytes, all on the node "a".
func sample(t testing.TB, root string, room units.Size) *site {
	g := &sitegraph.Graph{
		URLs: []string{root, root + "x", root + "y"}, Sizes: []int64{10_000, 10_000, 10_000}, Links: sitegraph.AdjacencyOf([][]int32{{1, 2}, nil, {0}}),
	}
	spec, _ := Spec{URL: root, Room: room}.Resolve()
	c, _ := newContent(g, sitegraph.History{URLs: []string{"/y", "/x", "/gone"}, Visits: []sitegraph.Visit{{Object: 0}, {At: 1, Object: 2}, {At: 2, Object: 1}}})
	s, err := newSite(record{Spec: spec, Planned: 1, Shares: []share{{ID: "a", Static: 1, Objects: []int32{0, 1, 2}}}}, c)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestSavedSitesComeBackAndDamagedOnesAreLeftAlone(t *testing.T) {
	m := &Manager{Config: Config{Dir: filepath.Join(t.TempDir(), "sites"), Log: slog.New(slog.DiscardHandler)}}
	s := sample(t, "http://example.org/", 0)
	if err := m.save(s); err != nil {
		t.Fatal(err)
	}
	newer, _ := link.Marshal(file{fileFormat + 1, sample(t, "http://example.net/", 0).blob.data, s.content.blob.data})
	for name, data := range map[string][]byte{"cut.site": newer[:20], "newer.site": newer} {
		if err := os.WriteFile(filepath.Join(m.Dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	loaded, err := m.load()
	if back := loaded[s.name]; err != nil || len(loaded) != 1 || !reflect.DeepEqual(back.record, s.record) || !reflect.DeepEqual(back.graph, s.graph) {
		t.Errorf("loaded %v, %v", loaded, err)
	}
}

func TestSitesNeverTakeMoreThanTheDisk(t *testing.T) {
	all := map[string]*site{}
	for _, root := range []string{"http://example.net/", "http://example.org/"} {
		all[root] = sample(t, root, units.GiB)
	}
	capacity := 4 * store.Charge(10_000)
	tb := newTable(all, &table{}, "a", capacity)
	if first, second := tb.live["http://example.net/"], tb.live["http://example.org/"]; len(tb.held) != 4 || first.room+second.room > capacity {
		t.Errorf("%d objects held, and rooms of %d and %d offered", len(tb.held), first.room, second.room)
	}
	if entry := tb.find("http://example.org.example.com/x"); !reflect.DeepEqual(entry, Entry{}) {
		t.Errorf("another site's key has %+v", entry)
	}
}

func TestLiveRequestsDisplaceTheLog(t *testing.T) {
	s := sample(t, "http://example.org/", 0)
	live := sitegraph.History{URLs: []string{"http://example.org/"}, Visits: []sitegraph.Visit{{At: -5, Client: 7}}}
	history := mergeHistories(s.content, []sitegraph.History{{}, live})
	if len(history) != 2 || history[0].Object != 1 || history[1].Object != 0 || history[0].At >= history[1].At || history[1].Client%2 != 1 {
		t.Errorf("got %+v", history)
	}
}

// FuzzRecord takes a record and its content as CBOR, since the fuzzer can't get
// through gzip's checksum.
func FuzzRecord(f *testing.F) {
	s := sample(f, "http://example.org/", 0)
	plainRecord, _ := link.Marshal(s.record)
	plainContent, _ := link.Marshal(packedContent{s.graph.URLs, s.graph.Sizes, [][]int32{{1}, {2}, {0}}, s.log})
	f.Add(plainRecord, plainContent)
	zip := func(data []byte) blob {
		var b bytes.Buffer
		w, _ := gzip.NewWriterLevel(&b, gzip.NoCompression)
		_, _ = w.Write(data)
		_ = w.Close()
		return blobOf(b.Bytes())
	}
	f.Fuzz(func(t *testing.T, plainRecord, plainContent []byte) {
		s, err := unpackSite(zip(plainRecord), func(sum digest) (*content, error) {
			return unpackContent(blob{zip(plainContent).data, sum})
		})
		if err != nil {
			return
		}
		const capacity = 25_000
		for _, l := range newTable(map[string]*site{s.name: s}, &table{}, "a", capacity).live {
			if l.graph.BytesOf(l.share) > capacity || slices.ContainsFunc(mergeHistories(l.content, nil), func(v sitegraph.Visit) bool { return int(v.Object) >= l.graph.Len() }) {
				t.Fatalf("accepted %+v", s.record)
			}
		}
	})
}
