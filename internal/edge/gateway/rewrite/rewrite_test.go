package rewrite

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/net/html"
	"golang.org/x/text/encoding/htmlindex"
	"pgregory.net/rapid"
)

// oneSite serves a.test alone, under gw.
type oneSite struct{}

func (oneSite) Site(_, authority string) (string, bool) {
	return "http://gw", strings.EqualFold(authority, "a.test")
}

func (oneSite) Policy(policy string) string { return strings.ReplaceAll(policy, "a.test", "gw") }

type copier = func(io.Writer, io.Reader, string, Links) error

// pieces yields its text in reads of the given sizes, over and over.
type pieces struct {
	text  string
	sizes []int
	reads int
}

func (p *pieces) Read(b []byte) (int, error) {
	if p.text == "" {
		return 0, io.EOF
	}
	n := copy(b[:min(len(b), p.sizes[p.reads%len(p.sizes)])], p.text)
	p.text, p.reads = p.text[n:], p.reads+1
	return n, nil
}

func through(f copier, text, charset string, sizes ...int) string {
	var out strings.Builder
	if err := f(&out, &pieces{text: text, sizes: sizes}, charset, oneSite{}); err != nil {
		panic(err)
	}
	return out.String()
}

// In a case, «old|new» is a change, and «old» is short for «old|http://gw».
func expand(text string) (in, want string) {
	for {
		before, rest, found := strings.Cut(text, "«")
		if in, want = in+before, want+before; !found {
			return in, want
		}
		change, after, _ := strings.Cut(rest, "»")
		old, replacement, given := strings.Cut(change, "|")
		if !given {
			replacement = "http://gw"
		}
		in, want, text = in+old, want+replacement, after
	}
}

var htmlCases = []string{
	`<a href="«http://a.test»/x?a=1&amp;b#c">http://a.test/</a><A HREF = '«HTTPS://A.test»'><a href=«//a.test»>`,
	`<a href=" «http://a.test» "><a href="«http:\\a.test»\x"><a href="«http:&#x2F;&#47;a&period;test»&#x2F;x">`,
	`<a href="http://b.test/"><a href="http://a.test.b.test/"><a href="http://a.test@b.test/"><a href="http://u@a.test/">`,
	`<a href="/r?to=http://a.test/"><a href="ftp://a.test/"><a href="a.test/x"><a href="//a.test b"><a title="http://a.test/">`,
	`<img alt='a > b' src=«http://a.test»/i.png /><video poster="«//a.test»/p"><object data="«//a.test»"><p data="//a.test">`,
	`<img srcset="«//a.test»/a,b.png 1x,«//a.test»/c 2x, data:x,//a.test/ 3x, «//a.test»/d, «//a.test»/e">`,
	`<base href="«http://a.test»/docs/"><use xlink:href="«//a.test»/s#i"/>`,
	`<meta content="5; URL='«http://a.test»'" http-equiv=Refresh><meta http-equiv="refresh" content="0,«//a.test»/">`,
	`<meta name="description" content="0; url=http://a.test/">`,
	`<meta http-equiv="Content-Security-Policy" content="«img-src 'self' a.test|img-src &#39;self&#39; gw»">`,
	`<form action="«//a.test»/find"><form action="//a.test/buy" method=POST>`,
	`<p style="background: URL( «//a.test»/a ), url(&quot;«//a.test»&quot;); content: '//a.test'">`,
	`<style>@import "«//a.test»/s"; /* </b> */ a{b:url('«//a.test»')} "</style><a href="«//a.test»">`,
	`<!-- <a href="//a.test"> --><!--><a href="«//a.test»"><!-- --!><a href="«//a.test»">`,
	`<script src="«//a.test»/s">'<a href="//a.test">'</scriptx></SCRIPT ><a href="«//a.test»">`,
	`<script><!-- <script></script> <a href="//a.test"> --></script><a href="«//a.test»">`,
	`<textarea><a href="//a.test"></textarea><title><a href="//a.test"></title><noscript><img src="«//a.test»"></noscript>`,
	`<svg><title/><a href="«//a.test»"/></svg> 1 < 2 <a =href="//a.test" href="«//a.test»">`,
	`<link href="«//a.test»/s.css«|?cobweb-verbatim»#x" integrity="sha256-x" rel="StyleSheet">`,
	`<link integrity=x rel=preload as=style href="s.css?v=1«|&amp;cobweb-verbatim» ">`,
	`<link integrity=x rel=stylesheet href="//b.test/s.css"><script integrity=x src="«//a.test»/s.js"></script>`,
	`<base href="//b.test/"><link integrity=x rel=stylesheet href="s.css">`,
	"<p>caf\xe9\x00\r\n<a href=\"«//a.test»/\xff\"><a href=\"«//a.test»",
	`<link title="` + strings.Repeat("long ", reach) + `" href="«//a.test»"><img src="data:` + strings.Repeat("A", 3*reach) + `" srcset="«//a.test»">`,
}

var cssCases = []string{
	`@import url(«http://a.test»/a.css); @IMPORT /**/ '«//a.test»' screen; a { content: "http://a.test/" }`,
	`a{b:url(«http\:\/\/a.test»\/x);c:url("«http\3a //a.test»");d:url(//b.test/);e:url(data:,'//a.test);f:url(«//a.test»)}`,
	`/* url(//a.test) **/ a{content:"\" url(//a.test)"; b:url(«//a.test»)} .it\'s{b:url(«//a.test»)}`,
	`a{b:-webkit-image-set("«//a.test»/1" 1x type("//a.test"), url(«//a.test»/2) 2x, "«//a.test»/3" 3x) "//a.test"}`,
	"@namespace x url(http://a.test/ns); a{content:'cut\n; b:url(«//a.test»)}",
}

func TestLinksChangeAndNothingElse(t *testing.T) {
	check := func(f copier, cases []string) {
		for _, c := range cases {
			in, want := expand(c)
			for _, size := range []int{1, 7, 1 << 20} {
				if got := through(f, in, "", size); got != want {
					t.Errorf("in reads of %d:\n got %.300q\nwant %.300q", size, got, want)
				}
			}
		}
	}
	check(HTML, htmlCases)
	check(CSS, cssCases)
}

func TestFields(t *testing.T) {
	for c, f := range map[string]func(string, Links) string{
		`«https://a.test»/x?to=//a.test`: func(v string, l Links) string { return URL(v, false, l) },
		`/s.css?v=2«|&cobweb-verbatim»`:  func(v string, l Links) string { return URL(v, true, l) },
		`3;url=«http://a.test»/`:         Refresh,
		`<«//a.test»>; title="a, <//a.test>", <//b.test>,<«//a.test»/s«|?cobweb-verbatim»>; as=style; integrity="x"`: Link,
	} {
		if in, want := expand(c); f(in, oneSite{}) != want {
			t.Errorf("got %s, want %s", f(in, oneSite{}), want)
		}
	}
}

func TestOtherEncodings(t *testing.T) {
	// In Shift_JIS 表 ends in a backslash, and in ISO-2022-JP 次 and あ hold < and ".
	const page = `<p style='a:"表";b:url(«//a.test»)' title="あ">次 <a href="«http://a.test»/表">`
	for _, c := range []struct{ encoding, declared, mark string }{
		{"shift_jis", "Shift_JIS", ""}, {"iso-2022-jp", "ISO-2022-JP", ""}, {"euc-jp", "", ""}, {"gbk", "gb2312", ""},
		{"utf-16le", "", "\ufeff"}, {"utf-16be", "utf-8", "\ufeff"}, {"utf-16le", "utf-16", ""}, {"utf-8", "utf-16", "\ufeff"},
	} {
		encoding, _ := htmlindex.Get(c.encoding)
		in, want := expand(c.mark + page)
		in, err := encoding.NewEncoder().String(in)
		if err != nil {
			t.Fatal(err)
		}
		want, _ = encoding.NewEncoder().String(want)
		if got := through(HTML, in, c.declared, 3); got != want {
			t.Errorf("%+v:\n got %q\nwant %q", c, got, want)
		}
	}
}

// soup makes documents, mostly malformed, out of what the scanner reacts to.
func soup(extra ...string) *rapid.Generator[string] {
	tokens := append([]string{
		"<a ", "<img ", "<link ", "<meta ", "<base ", "<style>", "</style>", "<script>", "</script>", "<title>", "</title>", "<!--", "-->",
		"href=", "src=", "srcset=", "style=", "content=", "http-equiv=refresh ", "rel=stylesheet ", "url(", "@import", "image-set(", "/*", "*/",
		"http://b.test", "//b.test/", "https:", "<", ">", `"`, "'", "/", `\`, ")", ",", ";", " ", "\r\n", "&quot;", "&#x2f;", "&", "\x00", "\xff\xfe", "\x1b$", "é",
	}, extra...)
	return rapid.Custom(func(t *rapid.T) string {
		token := rapid.OneOf(rapid.SampledFrom(tokens), rapid.SampledFrom(tokens), rapid.StringN(0, 3, -1))
		return strings.Join(rapid.SliceOfN(token, 20, 200).Draw(t, "tokens"), "")
	})
}

var (
	anySizes   = rapid.SliceOfN(rapid.IntRange(1, 40), 1, 8)
	anyCharset = rapid.SampledFrom([]string{"", "latin1", "utf-16le", "utf-16be", "shift_jis", "iso-2022-jp"})
)

func TestADocumentWithNoLinkToRewritePassesByteForByte(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, sizes, charset := soup().Draw(t, "text"), anySizes.Draw(t, "sizes"), anyCharset.Draw(t, "charset")
		for _, f := range []copier{HTML, CSS} {
			if got := through(f, text, charset, sizes...); got != text {
				t.Fatalf("got %q", got)
			}
		}
	})
}

func TestOutputDoesNotDependOnChunks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := soup(`<a href="//a.test/`, "url(//a.test)", "http://a.test", " integrity=x ").Draw(t, "text")
		sizes := anySizes.Draw(t, "sizes")
		for _, f := range []copier{HTML, CSS} {
			if got, want := through(f, text, "", sizes...), through(f, text, "", len(text)+1); got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	})
}

// The standard's tokenizer must find the same links, no more and no fewer.
func TestTheLinksAreThoseThatATokenizerSees(t *testing.T) {
	const link, changed = `<a href="//a.test/">`, `<a href="http://gw/">`
	tokens := []string{
		link, link, "<script>", "</script>", "<style>", "</style>", "<textarea>", "</textarea>", "<!--", "-->", "<!", "<b title=", `"`, "'", ">", " ", "-",
	}
	count := func(text, href string) (n int) {
		for z := html.NewTokenizer(strings.NewReader(text)); z.Next() != html.ErrorToken; {
			for _, a := range z.Token().Attr {
				if a.Key == "href" && a.Val == href {
					n++
				}
			}
		}
		return n
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		var text string
		for range 15 {
			text += tokens[random.IntN(len(tokens))]
		}
		// x/net/html departs from the standard in comments within scripts.
		if _, script, _ := strings.Cut(text, "<script>"); strings.Contains(script, "<!") {
			continue
		}
		got := through(HTML, text, "", 5)
		if want := count(text, "//a.test/"); count(got, "http://gw/") != want || strings.Count(got, changed) != want {
			t.Fatalf("%q has %d links, and became %q", text, want, got)
		}
	}
}

func TestOutputKeepsUpAndErrorsComeThrough(t *testing.T) {
	broken := errors.New("broken")
	var out strings.Builder
	err := HTML(&out, io.MultiReader(strings.NewReader(`<a href="//a.test/">so far`), iotest.ErrReader(broken)), "", oneSite{})
	if !errors.Is(err, broken) || out.String() != `<a href="http://gw/">so far` {
		t.Errorf("wrote %q, %v", out.String(), err)
	}
	r, w := io.Pipe()
	r.CloseWithError(broken)
	if err := HTML(w, &repeated{unit: []byte("endless"), left: 1 << 60}, "", oneSite{}); !errors.Is(err, broken) {
		t.Errorf("with nobody reading: %v", err)
	}
}

type repeated struct {
	unit     []byte
	at, left int64
}

func (r *repeated) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	n := copy(p[:min(int64(len(p)), r.left)], r.unit[r.at%int64(len(r.unit)):])
	r.at, r.left = r.at+int64(n), r.left-int64(n)
	return n, nil
}

// heapWatch discards a copy, and notes the live heap at every 10 MiB of it.
type heapWatch struct {
	written int64
	peak    uint64
}

func liveHeap() uint64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func (w *heapWatch) Write(p []byte) (int, error) {
	const step = 10 << 20
	if w.written += int64(len(p)); w.written%step < int64(len(p)) {
		w.peak = max(w.peak, liveHeap())
	}
	return len(p), nil
}

func TestAHundredMiBPageTakesConstantMemory(t *testing.T) {
	const quarter = 25 << 20
	line := `<a href="http://a.test/x">` + strings.Repeat("text ", 100) + "</a>\n"
	lines := int64(quarter / len(line))
	filler := func() io.Reader { return &repeated{unit: bytes.Repeat([]byte("A"), 1<<16), left: quarter} }
	// Three quarters of the page are single tokens.
	page := io.MultiReader(
		strings.NewReader(`<link href="data:`), filler(), strings.NewReader(`"><!--`), filler(), strings.NewReader(`--><style>`), filler(),
		strings.NewReader(`</style>`), &repeated{unit: []byte(strings.Repeat(line, 100)), left: lines * int64(len(line))},
	)
	before := liveHeap()
	w := &heapWatch{peak: before}
	if err := HTML(w, page, "", oneSite{}); err != nil {
		t.Fatal(err)
	}
	if want := 3*quarter + 41 + lines*int64(len(line)-len("a.test")+len("gw")); w.written != want {
		t.Errorf("wrote %d bytes, want %d", w.written, want)
	}
	t.Logf("the live heap grew by %d KiB", (w.peak-before)>>10)
	if w.peak-before > 1<<20 {
		t.Error("that is over 1 MiB")
	}
}

func FuzzDocument(f *testing.F) {
	charsets := []string{"", "utf-16le", "utf-16be", "shift_jis", "big5", "gb18030", "iso-2022-jp"}
	for _, c := range append(htmlCases[:len(htmlCases)-1:len(htmlCases)-1], cssCases...) {
		in, _ := expand(c)
		f.Add(in, uint8(3), uint8(0))
	}
	for i := range charsets {
		f.Add("\x83\x5c\x1b$B<a\x1b(B<a href=//a.test/\x81>", uint8(0), uint8(i))
	}
	f.Add("5; url='http://a.test/x'", uint8(0), uint8(0))
	f.Add(" //a.test/x?y#z", uint8(0), uint8(0))
	f.Fuzz(func(t *testing.T, text string, size, encoding uint8) {
		charset := charsets[int(encoding)%len(charsets)]
		for _, f := range []copier{HTML, CSS} {
			got := through(f, text, charset, int(size)+1)
			if got != through(f, text, charset, len(text)+1) {
				t.Fatal("the output depends on the chunks")
			}
			if plain := strings.ReplaceAll(got, "\x00", ""); got != text && !strings.Contains(plain, "gw") && !strings.Contains(plain, Verbatim) {
				t.Fatalf("no link changed, yet the output is %q", got)
			}
		}
		for _, got := range []string{Link(text, oneSite{}), URL(text, true, oneSite{})} {
			if got != text && !strings.Contains(got, "gw") && !strings.Contains(got, Verbatim) {
				t.Fatalf("no link changed, yet the field is %q", got)
			}
		}
		for _, got := range []string{Refresh(text, oneSite{}), URL(text, false, oneSite{})} {
			if got != text && !oneSiteReplaced(text, got) {
				t.Fatalf("more than a link's site changed: %q", got)
			}
		}
	})
}

// oneSiteReplaced reports whether got is text with one link to a.test pointed at gw.
func oneSiteReplaced(text, got string) bool {
	for at := range len(got) {
		if after, ok := strings.CutPrefix(got[at:], "http://gw"); ok {
			rest, starts := strings.CutPrefix(text, got[:at])
			site, ends := strings.CutSuffix(rest, after)
			if host := strings.LastIndexAny(site, `/\`) + 1; starts && ends && strings.EqualFold(site[host:], "a.test") {
				return true
			}
		}
	}
	return false
}

func BenchmarkHTML(b *testing.B) {
	page := []byte(strings.Repeat(`<li class="item"><a class="reference" href="http://a.test/page.html#part">A line of ordinary text</a>, and more.</li>`+"\n", 1000))
	b.SetBytes(int64(len(page)))
	b.ReportAllocs()
	for b.Loop() {
		_ = HTML(io.Discard, bytes.NewReader(page), "", oneSite{})
	}
}
