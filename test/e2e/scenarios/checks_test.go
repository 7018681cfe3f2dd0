package scenarios_test

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// message is anything that can be checked: a reply, a request that the origin
// received, a command's result, or some counts.
type message struct {
	// title says whose it is.
	title      string
	header     http.Header
	properties map[string]string
}

func counts(title string, numbers map[string]int64) message {
	m := message{title: title, properties: map[string]string{}}
	for name, n := range numbers {
		m.properties[name] = strconv.FormatInt(n, 10)
	}
	return m
}

func (m message) String() string {
	text := m.title + ":"
	for _, name := range slices.Sorted(maps.Keys(m.properties)) {
		text += fmt.Sprintf(" %s=%s", name, abbreviate(m.properties[name]))
	}
	for _, name := range slices.Sorted(maps.Keys(m.header)) {
		text += fmt.Sprintf("\n    %s: %s", name, strings.Join(m.header[name], ", "))
	}
	return text
}

func abbreviate(value string) string {
	if _, err := strconv.Atoi(value); err == nil {
		return value
	} else if len(value) > 300 {
		return fmt.Sprintf("%+q... (%d bytes)", value[:24], len(value))
	}
	return strconv.Quote(value)
}

// check is one word, such as 200, 'Age: 5', body~^<html, bytes<=1MiB or !Set-Cookie.
type check struct {
	word, name, want string
	field, negated   bool
	holds            func(got string) bool
}

var checkWord = regexp.MustCompile(`^(!?)([\w-]+)(?:(:|<=|>=|=|~)\s*(.*))?$`)

// parseCheck refuses a property that is not among known, which could never fail.
func (s *scenario) parseCheck(word string, known []string) check {
	m := checkWord.FindStringSubmatch(word)
	s.require(m != nil, "%q is not a check: write NAME, then one of : = ~ <= >=, then a value", word)
	name, operator, want := m[2], m[3], m[4]
	if statusWord.MatchString(name) && operator == "" {
		name, operator, want = "status", "=", name
	}
	c := check{word: word, name: name, negated: m[1] == "!", field: operator == ":" || unicode.IsUpper(rune(name[0]))}
	if c.field {
		name = "Field"
	}
	s.require(slices.Contains(known, name), "%q can't be checked here; these can: %s", c.name, strings.Join(known, ", "))
	switch {
	case operator == "":
		c.holds = func(string) bool { return true }
	case operator == "~":
		pattern, err := regexp.Compile(want)
		s.ts.Check(err)
		c.holds = pattern.MatchString
	case name == "prefix-of":
		c.name, c.want = "body", s.body(want)
		c.holds = func(got string) bool { return strings.HasPrefix(c.want, got) }
	case name == "body":
		s.require(operator == "=", "a body is checked with = or ~")
		c.want = s.body(want)
		c.holds = func(got string) bool { return got == c.want }
	case operator == "<=" || operator == ">=" || name == "bytes":
		limit := s.size(want)
		c.holds = func(got string) bool {
			n, err := strconv.Atoi(got)
			return err == nil && (n == limit || operator == "<=" && n < limit || operator == ">=" && n > limit)
		}
	default:
		c.holds = func(got string) bool { return got == want }
	}
	return c
}

func (c check) verify(m message) error {
	got, present := m.properties[c.name]
	if c.field {
		values := m.header.Values(c.name)
		got, present = strings.Join(values, ", "), len(values) > 0
	}
	switch {
	case (present && c.holds(got)) != c.negated:
		return nil
	case !present:
		return fmt.Errorf("want %s, got no %s", c.word, c.name)
	case len(c.want) > 24 && !c.negated:
		same := 0
		for same < min(len(got), len(c.want)) && got[same] == c.want[same] {
			same++
		}
		return fmt.Errorf("want %s (%d bytes), got %d bytes, of which the first %d are right", c.word, len(c.want), len(got), same)
	}
	return fmt.Errorf("want %s, got %s", c.word, abbreviate(got))
}

// checks are alternatives, written with "or" between them. All of one must hold.
type checks [][]check

func (s *scenario) parseChecks(words []string, known ...string) checks {
	all := checks{nil}
	for i, word := range words {
		if last := &all[len(all)-1]; word != "or" {
			*last = append(*last, s.parseCheck(word, known))
		} else {
			s.require(*last != nil && i < len(words)-1, "or needs a check on each side")
			all = append(all, nil)
		}
	}
	return all
}

// orElse adds a check to each alternative that says nothing of the same property.
func (all checks) orElse(c check) checks {
	for i, one := range all {
		if !slices.ContainsFunc(one, func(other check) bool { return other.name == c.name }) {
			all[i] = append(one, c)
		}
	}
	return all
}

// verify explains the first message that fails.
func (all checks) verify(messages ...message) error {
	for _, m := range messages {
		var failures []string
		for _, one := range all {
			var errs []error
			for _, c := range one {
				errs = append(errs, c.verify(m))
			}
			if err := errors.Join(errs...); err != nil {
				failures = append(failures, err.Error())
			}
		}
		if len(failures) == len(all) {
			return fmt.Errorf("%s\n%v", strings.Join(failures, "\nor "), m)
		}
	}
	return nil
}
