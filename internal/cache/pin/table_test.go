package pin

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

func open(t *testing.T, path string) *Table {
	t.Helper()
	table, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func save(t *testing.T, table *Table, r record) {
	t.Helper()
	if err := table.journal.save(table.add([]*record{&r}), table.all); err != nil {
		t.Fatal(err)
	}
}

func pinOf(name string, at object.Instant) record {
	return record{Name: name, At: at, Files: []catalog.File{{Key: name, Size: 10, SliceSize: 4}}}
}

func describe(table *Table) string {
	var lines []string
	for _, r := range table.live() {
		lines = append(lines, fmt.Sprint(r.Name, " ", r.Draw, " ", table.Has(r.Name+" slice")))
	}
	slices.Sort(lines)
	return fmt.Sprint(lines, len(table.keys), table.pins)
}

func TestNodesAgreeWhateverTheOrderOfTheNews(t *testing.T) {
	now := object.Now()
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		news := make([]record, 30)
		for i := range news {
			r := pinOf(fmt.Sprint("http://example.org/", random.IntN(5)), now+object.Instant(random.IntN(4)))
			if r.Revision, r.Draw = random.Uint64N(3), random.Uint64(); random.IntN(3) == 0 {
				r.Files = nil
			}
			news[i] = r
		}
		var tables [3]*Table
		for i := range tables {
			tables[i] = open(t, filepath.Join(t.TempDir(), "pins"))
		}
		for _, table := range tables[:2] {
			for _, i := range random.Perm(len(news)) {
				table.add([]*record{new(news[i])})
			}
		}
		// The third hears only from the first, in small pages.
		for page, place := tables[0].after(0, 100); len(page) > 0; page, place = tables[0].after(place, 100) {
			for _, r := range page {
				tables[2].add([]*record{new(*r)})
			}
		}
		if a, b, c := describe(tables[0]), describe(tables[1]), describe(tables[2]); a != b || a != c {
			t.Fatalf("seed %d:\n%s\n%s\n%s", seed, a, b, c)
		}
	}
}

func TestACrashLosesOnlyThePinThatWasBeingSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pins")
	table := open(t, path)
	save(t, table, pinOf("first", 1))
	one, _ := os.ReadFile(path)
	save(t, table, pinOf("second", 1))
	two, _ := os.ReadFile(path)
	remains := [][]byte{slices.Concat(one, make([]byte, len(two)-len(one)))}
	for end := len(one); end < len(two); end++ {
		remains = append(remains, two[:end])
	}
	for _, data := range remains {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		save(t, open(t, path), pinOf("third", 1))
		if got := open(t, path); !got.Has("first") || got.Has("second") || !got.Has("third") {
			t.Fatalf("from %q came %s", data, describe(got))
		}
	}
}

func TestAFileThatCannotBeReadIsLeftAlone(t *testing.T) {
	for data, want := range map[string]string{"\x00\x00\x00\x01\x02": "upgrade cobweb", "not pins": "delete it", "\x00\x00\x00\x01\x01\x00\x00\x00\x01\xff": "delete it"} {
		path := filepath.Join(t.TempDir(), "pins")
		if err := os.WriteFile(path, []byte(data), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", data, err)
		}
	}
}
