package accesslog

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var linesOfOneRequest = []string{
	`10.0.0.7 - - [01/Jul/1995:00:00:01 -0400] "GET http://example.org/a HTTP/1.0" 200 6245`,
	`10.0.0.7 - a user [01/Jul/1995:04:00:01 +0000] "GET http://example.org/a" 200 6245 "http://example.org/" "Agent \"x\" [1]"`,
	`example.org:80 10.0.0.7 - - [01/Jul/1995:04:00:01 +0000] "GET http://example.org/\x61 HTTP/2.0" 200 6245 "-" "-"`,
	"10.0.0.7\t-\t-\t[01/Jul/1995:04:00:01]\t\"GET http://example.org/a HTTP/1.1\"\t200\t6245",
	`804571201.000     12 10.0.0.7 TCP_MISS/200 6245 GET http://example.org/a - HIER_DIRECT/192.0.2.1 text/html`,
	`{"time":"1995-07-01T04:00:01.000Z","node":"n","client":"10.0.0.7","method":"GET","url":"http://example.org/a","status":200,"bytes":6245}`,
}

func TestEveryFormatParsesAlike(t *testing.T) {
	want := Entry{time.Unix(804571201, 0).UTC(), "10.0.0.7", "GET", "http://example.org/a", 200, 6245}
	for _, line := range linesOfOneRequest {
		got, err := parseLine(line)
		if got.Time = got.Time.UTC(); err != nil || got != want {
			t.Errorf("%s:\ngot %+v, %v", line, got, err)
		}
	}
}

func TestOddRequestsAreParsed(t *testing.T) {
	for request, want := range map[string]string{
		`"GET /a b HTTP/1.0" 304 -`:    "/a b",
		`"GET /a.gif" HTTP/1.0" 404 0`: `/a.gif"`,
		`"GET /\"q\" HTTP/1.1" 200 1`:  `/"q"`,
	} {
		if got, err := parseLine("h - - [01/Jul/1995:00:00:01 -0400] " + request); err != nil || got.URL != want {
			t.Errorf("%s: got %q, %v", request, got.URL, err)
		}
	}
}

func TestReadCountsWhatItSkips(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	read := func(content string) (int, string, error) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		n := 0
		summary, err := Read(path, func(Entry) error { n++; return nil })
		return n, summary.Warning(), err
	}
	good := linesOfOneRequest[0]
	n, warning, err := read(good + "\n" + strings.Replace(good, "Jul", "Juli", 1) + "\n" + good + "\n" + good[:60])
	if n != 2 || err != nil || !strings.Contains(warning, `skipped 2 of 4 lines (the first is line 2: the time "01/Juli`) {
		t.Errorf("got %d requests, %q, %v", n, warning, err)
	}
	for content, want := range map[string]string{"\nshopping list\n": "access.log:2: not a line of", "": "holds no requests"} {
		if _, _, err := read(content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

func FuzzParseLine(f *testing.F) {
	for _, line := range linesOfOneRequest {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		if e, err := parseLine(line); err == nil && (e.URL == "" || e.Method == "" || e.Bytes < 0) {
			t.Fatalf("accepted %+v", e)
		}
	})
}
