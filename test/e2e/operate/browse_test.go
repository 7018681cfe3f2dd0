package operate_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/browser"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestDashboardBrowsesPinsAndPurges(t *testing.T) {
	var ledger *uplink.Ledger
	page, c := browser.Start(t), cluster.Start(t, 2, cluster.Options{Seams: func(int) seam.Seams {
		return seam.Seams{Origin: func(cfg *origin.Config) { ledger = cfg.Uplink }}
	}})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Surrogate-Key", "<b>tag</b>")
		if r.URL.Path == "/private" {
			w.Header().Set("Cache-Control", "private")
			_, _ = w.Write(make([]byte, 500_000))
			return
		}
		testkit.Cacheable(make([]byte, 20_000), time.Hour).ServeHTTP(w, r)
	})
	n := c.Nodes[0]
	const markup = `<img/src=x/onerror=document.title='broken'><b>bold</b>`
	hostile := o.URL + "/odd?" + markup + "\"&a=" + fmt.Sprintf("%0200d", 0)
	n.Get(hostile)
	for i := range 30 {
		n.Get(fmt.Sprint(o.URL, "/files/", i))
	}
	// No client can send such a host, but a peer or a saved file could.
	ledger.Tunnel(markup+fmt.Sprintf("%0150d", 0), 0, 900_000)
	ledger.Tunnel("video.example.org:443", 0, 800_000)
	n.Get(o.URL + "/private")

	press := func(selector string) {
		t.Helper()
		page.Wait(fmt.Sprintf(`document.querySelector(%q)?.disabled === false`, selector))
		page.Text(fmt.Sprintf(`document.querySelector(%q).focus()`, selector))
		page.Do(chromedp.KeyEvent(" "))
	}
	set := func(id, value string) { page.Text(fmt.Sprintf(`document.getElementById(%q).value = %q`, id, value)) }
	rows := func(count int) {
		t.Helper()
		page.Wait(fmt.Sprint(`document.querySelectorAll("#contents tr").length == `, count))
	}
	shows := func(id, text string) { t.Helper(); page.Wait(fmt.Sprintf("%s.includes(%q)", textOf(id), text)) }

	page.Open(n.Admin.URL())
	rows(20)
	press("#more")
	rows(31)
	page.Wait(`document.getElementById("more").hidden`)
	set("prefix", o.URL+"/odd")
	press("#browse button")
	rows(1)
	shows("contents", hostile)
	shows("hosts", markup)
	shows("advice", markup)

	// A change needs the token, even on this machine.
	press("#contents button")
	page.Wait(`document.activeElement.id == "token"`)
	if len(list(t, n, "pinned=true").Objects) > 0 {
		t.Fatal("it was pinned without the token")
	}
	page.Do(chromedp.KeyEvent(n.Admin.Token))
	press("#contents button")
	shows("contents-note", "Pinned: 19.5 KiB, on 2 nodes.")
	shows("contents", "pinned")
	set("url", o.URL+"/private")
	press("#pin")
	shows("answer", "Not pinned: it can't be cached: private")

	set("prefix", "")
	set("url", "<b>tag</b>")
	set("scope", "tags")
	press("#soft")
	press("#purge")
	shows("answer", "Copies marked stale: ")
	shows("contents", "pinned, stale")
	if page.Text(`document.title + document.querySelectorAll("main img, #contents b, #hosts b, #advice b, #answer b").length`) != "Cobweb0" {
		t.Error("a name became markup")
	}
	for name, width := range map[string]int64{"contents-phone": 360, "contents-desktop": 1200} {
		checkLayout(t, page, name, width, "light")
		if page.Text(`[...document.querySelectorAll("main button, main td")].some((e) => e.getBoundingClientRect().right > e.closest(".card").getBoundingClientRect().right)`) != "false" {
			t.Errorf("something sticks out of its card at %d pixels", width)
		}
	}

	press("#pins-only")
	page.Wait(`document.querySelectorAll("#contents button").length == 1`)
	press("#contents button")
	shows("contents-note", "Unpinned.")
	rows(0)
	set("prefix", o.URL+"/files/29")
	press("#pins-only")
	rows(1)
	press("#contents button:last-child")
	shows("contents-note", "Purged. Copies removed: ")
	rows(0)
	if left := len(list(t, n, "").Objects); left != 30 {
		t.Errorf("%d objects are left, want all but one of 31", left)
	}
}
