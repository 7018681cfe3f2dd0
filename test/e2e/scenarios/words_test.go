package scenarios_test

import (
	"hash/crc32"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

var (
	fieldWord  = regexp.MustCompile(`^([\w-]+):\s*(.*)$`)
	statusWord = regexp.MustCompile(`^\d\d\d$`)
	randomBody = regexp.MustCompile(`^random:([\w.]+)(?::(\w+))?(?:\[(\d+)-(\d*)\])?$`)
	escapes    = strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\\`, `\`)
	crlf       = strings.NewReplacer("\r\n", "\r\n", "\n", "\r\n")
)

// options maps NAME=VALUE words by name. A bare NAME has an empty value.
type options map[string]string

func (o options) has(name string) bool {
	_, ok := o[name]
	return ok
}

// parseWords sorts words into header fields and the known options.
func (s *scenario) parseWords(words []string, known ...string) (http.Header, options) {
	header, opts := http.Header{}, options{}
	for _, word := range words {
		if m := fieldWord.FindStringSubmatch(word); m != nil {
			header.Add(m[1], m[2])
			continue
		}
		name, value, _ := strings.Cut(word, "=")
		if statusWord.MatchString(word) {
			name, value = "status", word
		}
		s.require(slices.Contains(known, name), "%q is neither a 'Name: value' field nor one of: %s", word, strings.Join(known, ", "))
		opts[name] = value
	}
	return header, opts
}

// body returns the bytes that TEXT, file:NAME or random:SIZE[:NAME][[FIRST-LAST]] stands for.
func (s *scenario) body(spec string) string {
	if name, ok := strings.CutPrefix(spec, "file:"); ok {
		return s.ts.ReadFile(name)
	} else if !strings.HasPrefix(spec, "random:") {
		return escapes.Replace(spec)
	}
	m := randomBody.FindStringSubmatch(spec)
	s.require(m != nil, "%q is not like random:5MiB, random:5MiB:v2 or random:5MiB[0-99]", spec)
	name := m[1] + ":" + m[2]
	if s.generated[name] == "" {
		s.generated[name] = string(testkit.Bytes(uint64(crc32.ChecksumIEEE([]byte(name))), s.size(m[1])))
	}
	body := s.generated[name]
	first, last := 0, len(body)-1
	if m[3] != "" {
		first, _ = strconv.Atoi(m[3])
	}
	if m[4] != "" {
		last, _ = strconv.Atoi(m[4])
	}
	s.require(first <= last+1 && last < len(body), "the range of %s is outside its %d bytes", spec, len(body))
	return body[first : last+1]
}

func (s *scenario) size(text string) int {
	var size units.Size
	s.ts.Check(size.UnmarshalText([]byte(text)))
	return int(size)
}

// matchPath reports whether a path fits a pattern, which may end in a star.
func matchPath(pattern, path string) bool {
	prefix, star := strings.CutSuffix(pattern, "*")
	return path == pattern || star && strings.HasPrefix(path, prefix)
}
