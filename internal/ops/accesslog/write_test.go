package accesslog

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"
)

var sampleRecord = Record{
	Start: time.Date(2024, 5, 6, 7, 8, 9, 0, time.UTC), Duration: 42 * time.Millisecond, Client: netip.MustParseAddr("192.0.2.7"),
	User: "ci", Method: "GET", URL: "http://example.org/a?token=hunter2", Proto: "HTTP/1.1", Status: 200, Bytes: 512,
	Source: Cluster, Hops: 1, ContentType: "text/html; charset=utf-8", Referer: "http://example.org/?hunter2", UserAgent: "a \"b\"",
}

func written(t *testing.T, format string, queries bool, r Record) (path, text string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "access.log")
	w, err := Create(path, format, queries, slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	w.Write(r)
	w.Close()
	data, _ := os.ReadFile(path)
	return path, string(data)
}

func TestEachFormatIsWrittenAndCanBeReplayed(t *testing.T) {
	for format, want := range map[string]string{
		"squid":    `1714979289.042     42 192.0.2.7 TCP_MISS/200 512 GET http://example.org/a? ci SIBLING_HIT/- text/html`,
		"combined": `192.0.2.7 - ci [06/May/2024:07:08:09 +0000] "GET http://example.org/a? HTTP/1.1" 200 512 "http://example.org/?" "a \x22b\x22"`,
		"json": `{"time":"2024-05-06T07:08:09.000Z","client":"192.0.2.7","user":"ci","method":"GET","url":"http://example.org/a?","proto":"HTTP/1.1",` +
			`"status":200,"bytes":512,"source":"cluster","hops":1,"content_type":"text/html; charset=utf-8","referer":"http://example.org/?",` +
			`"user_agent":"a \"b\"","duration_ms":42}`,
	} {
		if _, got := written(t, format, false, sampleRecord); got != want+"\n" {
			t.Errorf("%s:\n got %s\nwant %s", format, got, want)
		}
		path, _ := written(t, format, true, sampleRecord)
		var read Entry
		if _, err := Read(path, func(e Entry) error { read = e; return nil }); err != nil || read.URL != sampleRecord.URL || read.Status != 200 {
			t.Errorf("%s reads back as %+v, %v", format, read, err)
		}
	}
}

func TestAClientCannotWriteToTheLog(t *testing.T) {
	r, hostile := sampleRecord, "\" \r\n\x1b[2J\x7f\u202e\xff"
	r.URL, r.User, r.Referer, r.UserAgent, r.ContentType = r.URL+hostile, hostile, hostile, hostile, hostile
	for _, format := range []string{"squid", "combined", "json"} {
		_, text := written(t, format, true, r)
		if strings.IndexFunc(text, func(c rune) bool { return c > '~' || !unicode.IsPrint(c) }) != len(text)-1 {
			t.Errorf("%s: %q", format, text)
		}
		if format == "squid" && len(strings.Fields(text)) != 10 || format == "combined" && strings.Count(text, `"`) != 6 {
			t.Errorf("%s has gained fields: %s", format, text)
		}
	}
}
