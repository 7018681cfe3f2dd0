package object

import "strings"

// Sketch stands for a key where there is no memory for keys, in searches by prefix. It has
// two bits of a running hash for each of the first 64 bytes after the URL's scheme. So the
// sketch of a URL begins with those of its prefixes, and a URL that departs from a prefix n
// bytes before its end passes for a match once in 4^n. The zero Sketch passes for any.
type Sketch [2]uint64

// SketchOf returns that of a key.
func SketchOf(key string) Sketch {
	_, rest, _ := strings.Cut(PlainURL(key), "://")
	s, _ := sketch(rest)
	return s
}

// sketch also returns the bits that the text has decided.
func sketch(text string) (s, mask Sketch) {
	var hash uint64
	for i := range min(len(text), 32*len(s)) {
		hash = (hash ^ hash>>29 ^ uint64(text[i])) * 0x9e3779b97f4a7c15
		s[i/32] |= hash >> 62 << (i % 32 * 2)
		mask[i/32] |= 3 << (i % 32 * 2)
	}
	return s, mask
}

// MayBeginWith returns a test that passes every key whose PlainURL has a prefix, with its
// scheme or without, and few others.
func MayBeginWith(prefix string) func(Sketch) bool {
	if strings.HasPrefix("http://", prefix) || strings.HasPrefix("https://", prefix) {
		return func(Sketch) bool { return true }
	}
	_, rest, schemed := strings.Cut(prefix, "://")
	whole, wholeMask := sketch(prefix)
	after, afterMask := sketch(rest)
	return func(s Sketch) bool {
		return s == Sketch{} || s.masked(wholeMask) == whole || schemed && s.masked(afterMask) == after
	}
}

func (s Sketch) masked(mask Sketch) Sketch { return Sketch{s[0] & mask[0], s[1] & mask[1]} }
