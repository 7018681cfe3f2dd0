package textfile

import "io"

// Decode is Open for text that is not in a file. It fails with ErrTooLarge once a
// compressed text has expanded past limit.
func Decode(r io.Reader, limit int64) (io.Reader, error) { return decode(r, limit) }
