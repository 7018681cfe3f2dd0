package operate_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/browser"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

var screenshotDir = flag.String("screenshots", "", "a folder for pictures of the dashboard")

// startLoad has clients at the nodes ask for URLs by Zipf's law, until stop is called.
func startLoad(t *testing.T, nodes []*cluster.Process, urls []string) (stop func()) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*testkit.Patience)
	var clients sync.WaitGroup
	for i, n := range nodes {
		clients.Go(func() {
			popularity := rand.NewZipf(rand.New(rand.NewPCG(1, uint64(i))), 1.2, 1, uint64(len(urls)-1))
			for pace := time.Tick(20 * time.Millisecond); ctx.Err() == nil; <-pace {
				if got, err := testkit.Fetch(n.Client, http.MethodGet, urls[popularity.Uint64()]); err != nil || got.Status != http.StatusOK {
					t.Errorf("a client of %s: status %d, %v", n.Name, got.Status, err)
					return
				}
			}
		})
	}
	stop = func() {
		cancel()
		clients.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func textOf(id string) string {
	return fmt.Sprintf("document.getElementById(%q).textContent", id)
}

// checkLayout checks the page at one width and in one colour scheme.
func checkLayout(t *testing.T, page *browser.Page, name string, width int64, scheme string) {
	t.Helper()
	_, err := chromedp.Call(page.Context, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	if err != nil {
		t.Fatal(err)
	}
	page.Do(chromedp.EmulateViewport(width, 800))
	page.Wait(fmt.Sprintf("innerWidth == %d && document.documentElement.scrollWidth <= innerWidth", width))
	page.Wait(fmt.Sprintf(`(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128) == %t`, scheme == "dark"))
	if *screenshotDir != "" {
		if err := os.WriteFile(filepath.Join(*screenshotDir, name+".png"), page.Screenshot(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestDashboardOfFourNodesUnderLoad(t *testing.T) {
	page := browser.Start(t)
	origin := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(1, 20_000), time.Hour))
	c := cluster.StartProcesses(t, 4)
	viewer := c.Nodes[1]
	const markup = `<img/src=x/onerror=document.title='broken'><b>bold</b>`
	urls := []string{origin.URL + "/?" + markup}
	for i := range 200 {
		urls = append(urls, fmt.Sprintf("%s/%d", origin.URL, i))
	}

	page.Open(viewer.Admin.URL())
	page.Wait(`!document.getElementById("setup").hidden`)
	if pac := page.Text(textOf("setup-pac")); testkit.Get(t, testkit.Client(t, ""), pac).Status != http.StatusOK {
		t.Errorf("the first-run page points at %s, which isn't there", pac)
	}
	suggested := strings.Fields(strings.Replace(page.Text(textOf("setup-curl")), "http://example.org", origin.URL, 1))
	for _, want := range []string{"fwd=uri-miss", "hit"} {
		curl := exec.Command(testkit.Need(t, suggested[0]), suggested[1:]...)
		curl.Env = []string{}
		if out, err := curl.Output(); err != nil || !regexp.MustCompile("Cache-Status: .*"+want).Match(out) {
			t.Errorf("%v should show %s: %s, %v", suggested, want, out, err)
		}
	}
	page.Wait(textOf("setup-recipe") + fmt.Sprintf(`.includes('Acquire::http::Proxy "http://%s"')`, viewer.Admin.Addresses.Proxy))
	checkLayout(t, page, "first-run", 1200, "light")
	page.Do(chromedp.KeyEvent("\t\r"))
	page.Wait(`document.getElementById("setup").hidden`)

	stopLoad := startLoad(t, c.Nodes[1:], urls)
	page.Wait(textOf("health") + ` == "4 nodes up" && document.querySelectorAll("#ring path.good").length == 4`)
	page.Wait(`/[KM]iB/.test(` + textOf("bytes-saved") + `) && /Local \d/.test(` + textOf("legend") + `)`)
	page.Wait(textOf("hosts") + `.includes("127.0.0.1:") && /[KM]iB/.test(` + textOf("uplink") + `)`)
	page.Wait(textOf("goal") + `.includes("Achieved")`)

	// Found and focused in one step: the list holds still only once it has the focus.
	page.Wait(fmt.Sprintf(`[...document.querySelectorAll("#hottest button")].some((b) => b.textContent.endsWith(%q) && !b.focus())`, markup))
	page.Do(chromedp.KeyEvent("\r"))
	page.Wait(textOf("answer") + `.startsWith("Cached on") && document.querySelectorAll(".route li").length >= 2`)
	if page.Text(`document.title + document.querySelectorAll("main img, #hottest b, #answer b").length`) != "Cobweb0" {
		t.Error("a URL became markup")
	}
	checkLayout(t, page, "phone", 360, "light")
	checkLayout(t, page, "light", 1200, "light")

	c.Nodes[0].Kill()
	page.Wait(`document.querySelector("#nodes tr").textContent.startsWith("n0down") && document.querySelectorAll("#ring path.down").length == 1`)
	checkLayout(t, page, "dark", 1200, "dark")
	stopLoad()

	purge := func() {
		page.Text(`document.getElementById("purge").focus()`)
		page.Do(chromedp.KeyEvent("\r"))
	}
	viewer.Get(urls[0])
	purge()
	page.Wait(`!document.getElementById("token-row").hidden`)
	if !viewer.Explain(urls[0]).Cached {
		t.Fatal("it was purged without the token")
	}
	page.Text(fmt.Sprintf("location.href = %q", strings.TrimSpace(viewer.Run("dashboard"))))
	page.Wait(`document.getElementById("token").value && !location.hash`)
	before := origin.Requests("/")
	purge()
	page.Wait(textOf("answer") + `.startsWith("Purged.")`)
	if c.Nodes[2].Get(urls[0]); origin.Requests("/") == before {
		t.Error("a purged URL was served without asking the origin")
	}

	viewer.Kill()
	page.Wait(textOf("health") + `.includes("doesn't answer")`)
}
