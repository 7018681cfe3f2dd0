package textfile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const sample = "first line\ncafé €5\nlast\n"

func packed(text string) string {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return buf.String()
}

func encoded(e encoding.Encoding) string {
	text, _ := e.NewEncoder().String(sample)
	return text
}

// read returns the lines of a file with the given content. It rejects "bad" and
// skips "odd".
func read(t *testing.T, content string) ([]string, Summary, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "list.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	var lines []string
	summary, err := Lines(path, func(line string) error {
		switch line {
		case "bad":
			return errors.New("no good")
		case "odd":
			return Skip(errors.New("strange"))
		}
		lines = append(lines, line)
		return nil
	})
	return lines, summary, err
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	utf16 := encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))
	for name, content := range map[string]string{
		"clean":             sample,
		"mark":              byteOrderMark + sample,
		"CRLF":              strings.ReplaceAll(sample, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(sample, "\n", "\r"),
		"no final newline":  strings.TrimSpace(sample),
		"comments":          "# a list\n\n" + strings.ReplaceAll(sample, "\n", " \n\t\n  # note\n") + "\x1a",
		"UTF-16LE":          utf16,
		"UTF-16BE":          encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE unmarked": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE unmarked": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"Windows-1252":      encoded(charmap.Windows1252),
		"gzip":              packed(sample),
		"gzip of UTF-16":    packed(utf16),
		"two gzips joined":  packed(sample[:11]) + packed(sample[11:]),
		"truncated in use":  strings.Repeat("\x00", 600) + sample,
	} {
		lines, summary, err := read(t, content)
		if want := []string{"first line", "café €5", "last"}; err != nil || !slices.Equal(lines, want) {
			t.Errorf("%s: got %q, %v", name, lines, err)
		}
		if warned := summary.Warning() != ""; warned != (name == "Windows-1252") {
			t.Errorf("%s: warning %q", name, summary.Warning())
		}
	}
}

func TestFaultsAreCountedOrNamed(t *testing.T) {
	long := packed(strings.Repeat("a line\n", 1000))
	for _, c := range []struct{ content, warning, failure string }{
		{content: "a\n\nodd\nb\nodd\n", warning: "skipped 2 of 4 lines (the first is line 3: strange)"},
		{content: "a\r\nbad", warning: "line 2: no good"},
		{content: "a\n" + strings.Repeat("x", 3*maxLine) + "\nb\n", warning: "skipped 1 of 3 lines (the first is line 2: the line is longer"},
		{content: long[:len(long)-4], warning: "ends early"},
		{content: "a\r\n\r\nbad\r\nb\r\n", failure: "list.txt:3: no good"},
		{content: "#\nodd\nodd\n", failure: "list.txt:2: strange"},
		{content: "PK\x03\x04rest", failure: "list.txt: it is a zip file"},
		{content: "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", failure: "not a text file"},
	} {
		_, summary, err := read(t, c.content)
		if (err != nil) != (c.failure != "") || err != nil && !strings.Contains(err.Error(), c.failure) {
			t.Errorf("%.20q: error %v, want %q", c.content, err, c.failure)
		}
		if !strings.Contains(summary.Warning(), c.warning) {
			t.Errorf("%.20q: warning %q, want %q", c.content, summary.Warning(), c.warning)
		}
	}
}

func TestExpansionIsBounded(t *testing.T) {
	r, err := Decode(strings.NewReader(packed(strings.Repeat("a\n", 1<<19))), 1<<18)
	if err == nil {
		_, err = io.Copy(io.Discard, r)
	}
	if !errors.Is(err, ErrTooLarge) {
		t.Fatalf("got %v", err)
	}
}

// Gzip members may follow each other without end. These make one endless line.
func TestEndlessExpansionIsRefusedCheaply(t *testing.T) {
	const limit = 8 << 20
	member := packed(strings.Repeat("a", 1<<20))
	flood := testkit.NewFlood("", member)
	var err error
	memory := testkit.Allocated(func() {
		var r io.Reader
		if r, err = Decode(flood, limit); err == nil {
			_, err = Scan("log", r, func(string) error { return nil })
		}
	})
	if !errors.Is(err, ErrTooLarge) || flood.Taken > 1<<20 || memory > 6*maxLine {
		t.Errorf("%v, after reading %d bytes and allocating %d", err, flood.Taken, memory)
	}
}

func FuzzScan(f *testing.F) {
	f.Add([]byte("a\r\nb\rc\n\xe9"))
	f.Add([]byte(packed(sample)))
	f.Fuzz(func(t *testing.T, data []byte) {
		scan := func(wrap func(io.Reader) io.Reader) (lines []string) {
			if r, err := Decode(bytes.NewReader(data), 1<<16); err == nil {
				_, _ = Scan("f", wrap(r), func(line string) error { lines = append(lines, line); return nil })
			}
			return lines
		}
		whole, dripped := scan(func(r io.Reader) io.Reader { return r }), scan(iotest.OneByteReader)
		if !slices.Equal(whole, dripped) || strings.ContainsAny(strings.Join(whole, ""), "\r\n") {
			t.Fatalf("read at once: %q; byte by byte: %q", whole, dripped)
		}
	})
}
