// Package glob matches text against patterns whose only special character is
// the star, which stands for any run of bytes, dots and slashes included.
package glob

import "strings"

// Match reports whether the whole of s fits the pattern. It doesn't allocate,
// and never backtracks: the leftmost place for each piece is always as good as
// any later one.
func Match(pattern, s string) bool {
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
