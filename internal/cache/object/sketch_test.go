package object

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

func TestASketchPassesForEveryPrefixOfItsURL(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rest := rapid.StringMatching(`(http|[a-c/.]|://){1,80}`).Draw(t, "rest")
		url := rapid.SampledFrom([]string{"http://", "https://"}).Draw(t, "scheme") + rest
		key := rapid.SampledFrom([]string{url, namedScheme + url + "/@id"}).Draw(t, "key")
		for _, text := range []string{url, rest} {
			for n := range len(text) + 1 {
				if !MayBeginWith(text[:n])(SketchOf(key)) || !MayBeginWith(text[:n])(Sketch{}) {
					t.Fatalf("%q is ruled out", text[:n])
				}
			}
		}
	})
}

func TestFewOtherSketchesPass(t *testing.T) {
	may, passed := MayBeginWith("http://example.org/rare/"), 0
	for i := range 10_000 {
		if may(SketchOf(fmt.Sprint("http://example.org/", i, "/file"))) {
			passed++
		}
	}
	if passed > 100 {
		t.Errorf("%d of 10,000 pass", passed)
	}
}
