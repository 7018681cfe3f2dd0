package cluster_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// withLaptop starts a process for each disk, and last one without. What is read through
// that one leaves no spare copy behind.
func withLaptop(t testing.TB, disks []int, flags ...string) (*cluster.Processes, *cluster.Member) {
	c := cluster.StartProcesses(t, 0, flags...)
	for _, mib := range disks {
		c.Add("--disk", fmt.Sprint(mib, "MiB"))
	}
	return c, &c.Add("--disk", "0").Member
}

// filling returns files of which one copy takes a percentage of the disks.
func filling(t testing.TB, disks []int, percent, size int) *files {
	var total int64
	for _, mib := range disks {
		total += int64(mib) * units.MiB
	}
	return newFiles(t, int(total*int64(percent)/100/store.Charge(int64(size))), size)
}

// listed returns the URLs that are stored on at least one node and at most so many.
func listed(t testing.TB, m *cluster.Member, copies int) (urls []string) {
	for page := (catalog.Page{Next: "0"}); page.Next != ""; {
		route := "ls?from=" + page.Next
		page = catalog.Page{}
		if err := m.Admin.Get(t.Context(), route, &page); err != nil {
			t.Fatal(err)
		}
		for _, row := range page.Objects {
			if row.Copies <= copies {
				urls = append(urls, row.URL)
			}
		}
	}
	return urls
}

func awaitCopies(t *testing.T, c *cluster.Cluster, f *files, copies int) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint("each object is kept on ", copies, " nodes"), func() bool {
		return !slices.ContainsFunc(f.urls, func(url string) bool { return len(holdersOf(c, url, object.Backup)) != copies })
	})
}

// Two of three equal nodes are the next homes of more than their disks hold.
func TestBackupsFindTheRoomThatIsLeft(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 4, withDisks(8*units.MiB, 8*units.MiB, 8*units.MiB, 0))
	f, laptop := filling(t, []int{8, 8, 8}, 46, 25_000), &c.Nodes[3].Member
	f.read(laptop)
	testkit.Eventually(t, "99% have a backup", func() bool { return len(listed(t, laptop, 1)) <= len(f.urls)/100 })
	c.Stop(0)
	if again := f.read(laptop); again > 0.01 {
		t.Errorf("the origin sent %.1f%% again", 100*again)
	}
}

func TestAJoinLeavesNoThirdCopyInTheWay(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 2, withDisks(units.GiB, units.GiB, units.GiB))
	f := newFiles(t, 60, 1000)
	f.read(&c.Nodes[0].Member)
	awaitCopies(t, c, f, 2)
	newcomer := c.Add()
	testkit.Eventually(t, "the newcomer has copies", func() bool { return newcomer.Parts.Store.Stats().Objects > 0 })
	awaitCopies(t, c, f, 2)
}

// BenchmarkDeath fills some disks, waits until no more backups are made, and kills the node
// that has most of the objects without one, or else the first.
func BenchmarkDeath(b *testing.B) {
	for _, c := range []struct {
		disks   []int
		percent int
	}{
		{[]int{32, 32, 32}, 48}, {[]int{32, 32, 32, 32}, 48}, {[]int{32, 32, 32, 32}, 49}, {[]int{24, 24, 24, 24, 24}, 48},
		{[]int{48, 36, 24, 12}, 48}, {[]int{64, 32, 32}, 45}, {[]int{64, 32, 32}, 48}, {[]int{100, 10, 10, 10}, 20},
	} {
		b.Run(fmt.Sprint(c.disks, "MiB/", c.percent, "%"), func(b *testing.B) {
			for b.Loop() {
				death(b, c.disks, c.percent)
			}
		})
	}
}

func death(b *testing.B, disks []int, percent int) {
	c, laptop := withLaptop(b, disks, "--max-bandwidth", "1GiB/s")
	f := filling(b, disks, percent, 30_000)
	f.read(laptop)
	var alone []string
	for before := -1; before != len(alone); alone = listed(b, laptop, 1) {
		before = len(alone)
		time.Sleep(2 * time.Second)
	}
	exposed := map[string]int{}
	for _, url := range alone {
		exposed[laptop.Explain(url).Home.Name]++
	}
	slices.MaxFunc(c.Nodes, func(p, q *cluster.Process) int { return exposed[p.Name] - exposed[q.Name] }).Kill()
	b.ReportMetric(100*f.read(laptop), "%resent")
	b.ReportMetric(100*float64(len(alone))/float64(len(f.urls)), "%alone")
}

// BenchmarkDistinctBytes reads, through each node in turn, half as much again as disks of 1:1:10:100 hold.
func BenchmarkDistinctBytes(b *testing.B) {
	const size, total = 30_000, 224 * units.MiB
	for b.Loop() {
		disks := []int{2, 2, 20, 200}
		c, laptop := withLaptop(b, disks, "--max-bandwidth", "1GiB/s")
		f := filling(b, disks, 150, size)
		for i, url := range slices.Concat(f.urls, f.urls[:len(f.urls)/4]) {
			c.Nodes[i%len(disks)].Get(url)
		}
		b.ReportMetric(100*float64(len(listed(b, laptop, len(disks)))*size)/total, "%distinct")
	}
}
