package plain

import "testing"

func TestTextEscapesOnlyWhatCouldAct(t *testing.T) {
	for in, want := range map[string]string{
		`http://büro.example/日本?a="b" \`: `http://büro.example/日本?a="b" \`,
		"\x1b[2J\r\n\t":                  `\x1b[2J\r\n\t`,
		"a\u009bb\u202ec\xff":            `a\u009bb\u202ec\xff`,
	} {
		if got := Text(in); got != want {
			t.Errorf("Text(%q) = %s, want %s", in, got, want)
		}
	}
}
