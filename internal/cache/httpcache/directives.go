// Package httpcache holds the rules of HTTP caching for a shared cache: RFC 9111,
// with the conditional and range rules of RFC 9110, RFC 5861, RFC 8246 and
// RFC 9213. It is pure: times are arguments, and nothing here does I/O.
package httpcache

import (
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// forever is what an overlarge delta-seconds stands for (RFC 9111, 1.2.2).
const forever = (1 << 31) * time.Second

// seconds is a directive's delta-seconds argument, if the directive is present.
type seconds struct {
	value time.Duration
	set   bool
}

// directives are the Cache-Control directives of a request or a response.
type directives struct {
	maxAge, sMaxAge, minFresh, maxStale, whileRevalidate, ifError seconds

	noStore, noCache, private, public, immutable, mustUnderstand bool
	mustRevalidate, proxyRevalidate, onlyIfCached                bool
	// withheld are the fields that a qualified no-cache names.
	withheld []string
}

// parseDirectives reads Cache-Control lines. Of a repeated directive the first
// counts, and a malformed lifetime is zero, which makes the response stale
// (RFC 9111, 4.2.1).
func parseDirectives(lines []string) directives {
	var d directives
	for element := range elements(lines) {
		name, argument, _ := strings.Cut(element, "=")
		if len(argument) >= 2 && argument[0] == '"' && argument[len(argument)-1] == '"' {
			argument = argument[1 : len(argument)-1]
		}
		d.add(strings.ToLower(strings.TrimSpace(name)), argument)
	}
	return d
}

func (d *directives) add(name, argument string) {
	switch name {
	case "max-age":
		d.maxAge.setOnce(argument)
	case "s-maxage":
		d.sMaxAge.setOnce(argument)
	case "min-fresh":
		d.minFresh.setOnce(argument)
	case "max-stale":
		if argument == "" {
			d.maxStale = seconds{forever, true}
		}
		d.maxStale.setOnce(argument)
	case "stale-while-revalidate":
		d.whileRevalidate.setOnce(argument)
	case "stale-if-error":
		d.ifError.setOnce(argument)
	case "no-cache":
		named := len(d.withheld)
		for field := range elements([]string{argument}) {
			d.withheld = append(d.withheld, http.CanonicalHeaderKey(field))
		}
		d.noCache = d.noCache || len(d.withheld) == named
	case "no-store":
		d.noStore = true
	case "private": // The qualified form is taken as the plain one (5.2.2.7).
		d.private = true
	case "public":
		d.public = true
	case "immutable":
		d.immutable = true
	case "must-understand":
		d.mustUnderstand = true
	case "must-revalidate":
		d.mustRevalidate = true
	case "proxy-revalidate":
		d.proxyRevalidate = true
	case "only-if-cached":
		d.onlyIfCached = true
	}
}

func (s *seconds) setOnce(argument string) {
	if !s.set {
		value, _ := parseSeconds(argument)
		*s = seconds{value, true}
	}
}

func parseSeconds(text string) (time.Duration, bool) {
	var d time.Duration
	for _, c := range []byte(text) {
		if c < '0' || c > '9' {
			return 0, false
		}
		d = min(min(d, forever/4)*10+time.Duration(c-'0')*time.Second, forever)
	}
	return d, text != ""
}

// parseTargeted reads CDN-Cache-Control, a structured dictionary. An empty or
// malformed field counts as absent (RFC 9213, 2.1).
func parseTargeted(lines []string) (directives, bool) {
	var d directives
	if len(lines) == 0 {
		return d, false
	}
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil || len(dictionary.Names()) == 0 {
		return d, false
	}
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		switch value := item.Value.(type) {
		case int64:
			text, _ := httpsfv.Marshal(httpsfv.NewItem(value))
			d.add(name, text)
		case bool:
			if value {
				d.add(name, "")
			}
		default:
			d.add(name, "")
		}
	}
	return d, true
}

// elements yields the non-empty members of a comma-separated field, trimmed.
// Commas inside quoted strings don't separate.
func elements(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			for line != "" {
				end := elementEnd(line)
				if element := strings.Trim(line[:end], " \t"); element != "" && !yield(element) {
					return
				}
				line = line[min(end+1, len(line)):]
			}
		}
	}
}

func elementEnd(line string) int {
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '\\' && quoted:
			i++
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			return i
		}
	}
	return len(line)
}
