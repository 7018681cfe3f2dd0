// Package units reads and writes sizes and rates the way people type them.
package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// Size is a number of bytes, written as "512", "10GiB" or "1.5 MB".
type Size int64

// The binary multiples. They are untyped, to suit a Size and a Rate alike.
const (
	KiB = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

// ParseSize reads a size. KB, MB and GB are powers of 1000; KiB, MiB and GiB of 1024.
func ParseSize(text string) (Size, error) {
	// A comma is a decimal mark to some and a separator to others: never guess.
	n, err := humanize.ParseBytes(strings.TrimSpace(text))
	if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, fmt.Errorf("%q is not a size: write it like 512MiB or 1.5GiB", text)
	}
	return Size(n), nil
}

// String rounds the size for people to read.
func (s Size) String() string {
	if s < 0 {
		return "-" + humanize.IBytes(uint64(-s))
	}
	return humanize.IBytes(uint64(s))
}

// MarshalText writes the exact size, in the largest unit that divides it.
func (s Size) MarshalText() ([]byte, error) {
	unit := "B"
	for _, next := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if s == 0 || s%1024 != 0 {
			break
		}
		s, unit = s/1024, next
	}
	return append(strconv.AppendInt(nil, int64(s), 10), unit...), nil
}

// UnmarshalText implements encoding.TextUnmarshaler with ParseSize.
func (s *Size) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSize(string(text))
	return err
}

// Rate is a number of bytes a second, written as "1MiB/s" or "8Mbit/s".
type Rate int64

// ParseRate reads a rate. "Mbit/s" and "Mbps" count bits; the "/s" may be left out.
func ParseRate(text string) (Rate, error) {
	amount := strings.TrimSuffix(strings.TrimSpace(text), "/s")
	perByte := Size(1)
	for _, bits := range []string{"bit", "bps"} {
		if rest, ok := strings.CutSuffix(amount, bits); ok {
			amount, perByte = rest, 8
		}
	}
	n, err := ParseSize(amount)
	if err != nil {
		return 0, fmt.Errorf("%q is not a rate: write it like 1MiB/s or 8Mbit/s", text)
	}
	return Rate(n / perByte), nil
}

// String rounds the rate for people to read.
func (r Rate) String() string { return Size(r).String() + "/s" }

// MarshalText writes the exact rate.
func (r Rate) MarshalText() ([]byte, error) {
	text, err := Size(r).MarshalText()
	return append(text, "/s"...), err
}

// UnmarshalText implements encoding.TextUnmarshaler with ParseRate.
func (r *Rate) UnmarshalText(text []byte) (err error) {
	*r, err = ParseRate(string(text))
	return err
}
