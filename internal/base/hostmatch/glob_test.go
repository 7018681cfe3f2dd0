package hostmatch

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestGlobAgreesWithARegularExpression(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pattern := rapid.StringMatching(`[ab*]{0,5}`).Draw(t, "pattern")
		expression := regexp.MustCompile("^" + strings.ReplaceAll(pattern, "*", ".*") + "$")
		for _, s := range rapid.SliceOfN(rapid.StringMatching(`[ab]{0,6}`), 20, 20).Draw(t, "texts") {
			if got := Glob(pattern, s); got != expression.MatchString(s) {
				t.Fatalf("Glob(%q, %q) = %v", pattern, s, got)
			}
		}
	})
}
