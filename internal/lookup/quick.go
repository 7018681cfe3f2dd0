package lookup

// quickMemo is the part of a memo that the fast path keeps.
type quickMemo struct{}
