package accesslog

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

var errUnknownFormat = errors.New("not a line of a Common, Combined, Squid or Cobweb JSON access log")

func parseLine(line string) (Entry, error) {
	parse := parseCommon
	first, _ := cutField(line)
	if strings.HasPrefix(line, "{") {
		parse = parseJSON
	} else if strings.Count(first, ".") == 1 && strings.Trim(first, "0123456789") == "." {
		parse = parseSquid
	}
	e, err := parse(line)
	if err == nil && (e.Method == "" || e.URL == "") {
		err = errors.New("the request has no method and URL")
	}
	return e, err
}

// parseCommon reads `host ident user [time] "request" status bytes`. Combined
// and most custom formats only add fields after those.
func parseCommon(line string) (Entry, error) {
	who, rest, _ := strings.Cut(line, "[")
	when, rest, _ := strings.Cut(rest, "]")
	rest, quoted := strings.CutPrefix(strings.TrimSpace(rest), `"`)
	names := strings.Fields(who)
	if !quoted || len(names) == 0 {
		return Entry{}, errUnknownFormat
	}
	e := Entry{Client: names[0]}
	if len(names) == 4 && names[2] == "-" {
		e.Client = names[1] // Apache's vhost_combined puts the server first.
	}
	var err error
	if e.Time, err = parseCommonTime(when); err != nil {
		return e, err
	}
	request, rest, closed := cutRequest(rest)
	if !closed {
		return e, errors.New("the line ends inside the request")
	}
	e.Method, request = cutField(request)
	if i := strings.LastIndex(request, "HTTP/"); i > 0 && request[i-1] <= ' ' {
		request = request[:i]
	}
	e.URL = unescapeRequest(strings.TrimSpace(request))
	status, rest := cutField(rest)
	size, _ := cutField(rest)
	return e, e.parseReply(status, size)
}

func parseCommonTime(text string) (time.Time, error) {
	for _, layout := range []string{"2/Jan/2006:15:04:05 -0700", "2/Jan/2006:15:04:05", time.RFC3339} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("the time %.40q is not like 01/Jul/1995:00:00:01 -0400", text)
}

// cutRequest finds the quote that closes a request. Old servers don't escape
// the quotes inside one, so it is the first that a space follows.
func cutRequest(s string) (request, rest string, closed bool) {
	for i := 0; i+1 < len(s); i++ {
		if s[i] == '\\' {
			i++
		} else if s[i] == '"' && s[i+1] <= ' ' && !strings.HasPrefix(s[i+2:], "HTTP/") {
			return s[:i], s[i+1:], true
		}
	}
	return "", "", false
}

// unescapeRequest undoes the \" \\ and \xHH that servers write.
func unescapeRequest(s string) string {
	if strings.Contains(s, `\`) {
		if plain, err := strconv.Unquote(`"` + s + `"`); err == nil {
			return plain
		}
	}
	return s
}

// parseSquid reads `time elapsed client result/status bytes method URL ...`.
func parseSquid(line string) (Entry, error) {
	f := strings.Fields(line)
	// Without the field that follows it, the URL may have been cut.
	if len(f) < 8 {
		return Entry{}, errUnknownFormat
	}
	seconds, err := strconv.ParseFloat(f[0], 64)
	_, status, found := strings.Cut(f[3], "/")
	if err != nil || !found || seconds > 1e11 {
		return Entry{}, errUnknownFormat
	}
	e := Entry{Time: time.UnixMilli(int64(seconds*1000 + 0.5)).UTC(), Client: f[2], Method: f[5], URL: f[6]}
	return e, e.parseReply(status, f[4])
}

func parseJSON(line string) (Entry, error) {
	var e Entry // The log's keys are these fields' names in lower case.
	if err := json.Unmarshal([]byte(line), &e); err != nil {
		return e, fmt.Errorf("bad JSON: %w", err)
	}
	if e.Time.IsZero() || e.Bytes < 0 {
		return e, errUnknownFormat
	}
	return e, nil
}

func (e *Entry) parseReply(status, size string) error {
	var err error
	if e.Status, err = strconv.Atoi(status); err != nil || len(status) != 3 && e.Status != 0 {
		return fmt.Errorf("the status %.20q is not three digits", status)
	}
	if size == "-" {
		return nil
	}
	if e.Bytes, err = strconv.ParseInt(size, 10, 64); err != nil || e.Bytes < 0 {
		return fmt.Errorf("the size %.20q is not a number of bytes", size)
	}
	return nil
}

func cutField(s string) (field, rest string) {
	s = strings.TrimLeft(s, " \t")
	if i := strings.IndexAny(s, " \t"); i >= 0 {
		return s[:i], s[i+1:]
	}
	return s, ""
}
