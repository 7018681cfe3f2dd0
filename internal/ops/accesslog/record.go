// Package accesslog writes a node's access log, and reads access logs, its own
// and other servers', for replay.
package accesslog

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

// Source says who answered a request.
type Source string

// The sources.
const (
	Local   Source = "local"
	Cluster Source = "cluster"
	Origin  Source = "origin"
	Tunnel  Source = "tunnel"
	// Node is the node speaking for itself: a refusal, an error or its PAC file.
	Node Source = "node"
)

// Record is one finished request.
type Record struct {
	Start    time.Time     `json:"-"`
	Duration time.Duration `json:"-"`
	Client   netip.Addr    `json:"client"`
	User     string        `json:"user,omitempty"`
	Method   string        `json:"method"`
	// URL is the origin's, or HOST:PORT for a CONNECT.
	URL    string `json:"url"`
	Proto  string `json:"proto"`
	Status int    `json:"status"`
	// Bytes counts the body as sent.
	Bytes  int64  `json:"bytes"`
	Source Source `json:"source"`
	Hops   int    `json:"hops"`
	// Reason is why the reply wasn't stored, as Cache-Status has it.
	Reason      string `json:"reason,omitempty"`
	ContentType string `json:"content_type,omitempty"`
	Referer     string `json:"referer,omitempty"`
	UserAgent   string `json:"user_agent,omitempty"`
	// Broken is set when the reply was cut short, by either side.
	Broken bool `json:"broken,omitempty"`
}

// format appends a record's line, without its end.
type format func([]byte, *Record) []byte

func formatNamed(name string) (format, error) {
	switch name {
	case "squid":
		return appendSquid, nil
	case "combined":
		return appendCombined, nil
	case "json":
		return appendJSON, nil
	}
	return nil, fmt.Errorf("the format can't be %q: choose from squid, combined, json", name)
}

// CheckFormat says what is wrong with the name of a format.
func CheckFormat(name string) error {
	_, err := formatNamed(name)
	return err
}

// appendSquid writes Squid's native format, whose time is that of the end.
func appendSquid(b []byte, r *Record) []byte {
	result, hierarchy := "NONE", "HIER_NONE"
	switch {
	case r.Source == Local:
		result = "TCP_HIT"
	case r.Source == Cluster:
		result, hierarchy = "TCP_MISS", "SIBLING_HIT"
	case r.Source == Origin:
		result, hierarchy = "TCP_MISS", "HIER_DIRECT"
	case r.Source == Tunnel:
		result, hierarchy = "TCP_TUNNEL", "HIER_DIRECT"
	case r.Status == 403 || r.Status == 407:
		result = "TCP_DENIED"
	}
	if r.Broken {
		result += "_ABORTED"
	}
	end := r.Start.Add(r.Duration).UnixMilli()
	contentType, _, _ := strings.Cut(r.ContentType, ";")
	return fmt.Appendf(b, "%d.%03d %6d %s %s/%03d %d %s %s %s %s/- %s", end/1000, end%1000, r.Duration.Milliseconds(),
		r.Client, result, r.Status, r.Bytes, word(r.Method), word(r.URL), word(r.User), hierarchy, word(contentType))
}

func appendCombined(b []byte, r *Record) []byte {
	return fmt.Appendf(b, `%s - %s [%s] "%s %s %s" %d %d "%s" "%s"`, r.Client, word(r.User), r.Start.Format("02/Jan/2006:15:04:05 -0700"),
		word(r.Method), word(r.URL), word(r.Proto), r.Status, r.Bytes, quoted(r.Referer), quoted(r.UserAgent))
}

func appendJSON(b []byte, r *Record) []byte {
	safe := *r
	for _, field := range []*string{&safe.User, &safe.URL, &safe.ContentType, &safe.Referer, &safe.UserAgent} {
		*field = escape(*field, "", "%%%02X")
	}
	line, _ := json.Marshal(struct { // Strings and numbers can't fail.
		Time string `json:"time"`
		*Record
		DurationMS float64 `json:"duration_ms"`
	}{r.Start.UTC().Format("2006-01-02T15:04:05.000Z"), &safe, float64(r.Duration.Microseconds()) / 1000})
	return append(b, line...)
}

// word makes s one field among fields that spaces separate.
func word(s string) string { return cmp.Or(escape(s, ` "\`, "%%%02X"), "-") }

// quoted makes s safe between double quotes, as nginx does.
func quoted(s string) string { return cmp.Or(escape(s, `"\`, `\x%02X`), "-") }

// escape rewrites the bytes of s that are special or not printable ASCII.
func escape(s, special, verb string) string {
	var b []byte
	done := 0
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || strings.IndexByte(special, c) >= 0 {
			b, done = fmt.Appendf(append(b, s[done:i]...), verb, c), i+1
		}
	}
	return string(b) + s[done:]
}
