package recognise

// class is a set of places in a request where a byte is allowed.
type class uint16

const (
	inDigit class = 1 << iota
	inHex
	inHost
	inAuthority
	inPath
	inQuery
	inName
	inValue
	inBlank
)

var classes = func() (table [256]class) {
	const (
		digits = "0123456789"
		lower  = "abcdefghijklmnopqrstuvwxyz"
		alnum  = digits + lower + "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
		path   = alnum + "-._~!$&'()*+,;=:@/%"
	)
	for c, members := range map[class]string{
		inDigit:     digits,
		inHex:       digits + "abcdefABCDEF",
		inHost:      digits + lower + "-._",
		inAuthority: digits + lower + "-._:",
		inPath:      path,
		inQuery:     path + "?[]|",
		inName:      alnum + "!#$%&'*+-.^_`|~",
		inValue:     path + " \t\"#<>?[\\]^`{|}",
		inBlank:     " \t",
	} {
		for _, b := range []byte(members) {
			table[b] |= c
		}
	}
	return table
}()

// span splits b after its longest prefix of bytes in class c.
func span(b []byte, c class) (prefix, rest []byte) {
	for i, x := range b {
		if classes[x]&c == 0 {
			return b[:i], b[i:]
		}
	}
	return b, nil
}
