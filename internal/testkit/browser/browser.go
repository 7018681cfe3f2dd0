// Package browser drives headless Chromium for tests. The browser resolves no
// names of its own accord, so it reaches only what a test points it at.
package browser

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// Page is a browser with one tab. Its methods fail the test on any error.
type Page struct {
	// Context is for chromedp calls that Page lacks.
	Context context.Context
	t       testing.TB
}

// Resolve maps names as Chromium's host resolver rules do, for example
// "MAP *.cdn.test 127.0.0.1". Every other name stays unknown.
func Resolve(rules ...string) chromedp.ExecAllocatorOption {
	return chromedp.Flag("host-resolver-rules", strings.Join(slices.Concat(rules, []string{"MAP * ~NOTFOUND", "EXCLUDE 127.0.0.1"}), ", "))
}

// Proxy sends requests for loopback origins, and no others, through the proxy at addr.
func Proxy(addr string) chromedp.ExecAllocatorOption {
	return func(a *chromedp.ExecAllocator) {
		chromedp.ProxyServer("http://" + addr)(a)
		chromedp.Flag("proxy-bypass-list", "*;<-loopback>")(a)
	}
}

// Start runs Chromium until the test ends.
func Start(t testing.TB, options ...chromedp.ExecAllocatorOption) *Page {
	t.Helper()
	options = slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testkit.Need(t, "chromium")),
		chromedp.NoSandbox, // It can't start as root with one.
		chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true),
		chromedp.WindowSize(1280, 900),
		chromedp.WSURLReadTimeout(2 * testkit.Patience),
		chromedp.StartTimeout(2 * testkit.Patience),
		Resolve(),
	}, options)
	ctx, stopClock := context.WithTimeout(context.Background(), 5*testkit.Patience)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stopClock()
	})
	p := &Page{Context: ctx, t: t}
	p.Do()
	return p
}

// Do runs chromedp actions in order.
func (p *Page) Do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.Context, steps...); err != nil {
		p.t.Fatalf("chromium: %v", err)
	}
}

// Open goes to a URL and waits for it to load.
func (p *Page) Open(url string) {
	p.t.Helper()
	p.Do(chromedp.Navigate(url))
}

// Text evaluates a JavaScript expression and returns it as a string.
func (p *Page) Text(expression string) string {
	p.t.Helper()
	return run(p, chromedp.Evaluate[string]("String("+expression+")"))
}

// Wait returns once a JavaScript expression is true. It outlasts navigations.
func (p *Page) Wait(expression string) {
	p.t.Helper()
	testkit.Eventually(p.t, expression, func() bool {
		ok, _ := chromedp.Run(p.Context, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		return ok
	})
}

// Screenshot returns the whole page as a PNG.
func (p *Page) Screenshot() []byte {
	p.t.Helper()
	return run(p, chromedp.FullScreenshot(100))
}

func run[T any](p *Page, action chromedp.Action[T]) T {
	p.t.Helper()
	value, err := chromedp.Run(p.Context, action)
	if err != nil {
		p.t.Fatalf("chromium: %v", err)
	}
	return value
}
