package hostmatch

import "strings"

// Glob reports whether the whole of s fits a pattern whose only special character
// is the star, which stands for any run of bytes, dots and slashes included. It
// doesn't allocate, and never backtracks: the leftmost place for each piece is
// always as good as any later one.
func Glob(pattern, s string) bool {
	head, pattern, starred := strings.Cut(pattern, "*")
	if !starred {
		return head == s
	}
	s, ok := strings.CutPrefix(s, head)
	for ok {
		var piece string
		if piece, pattern, starred = strings.Cut(pattern, "*"); !starred {
			return strings.HasSuffix(s, piece)
		}
		_, s, ok = strings.Cut(s, piece)
	}
	return false
}
