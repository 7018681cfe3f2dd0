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
	if strings.HasSuffix(strings.TrimSpace(text), "%") {
		return 0, fmt.Errorf("%q is a share, which only a node's --disk can be: write a size like 512MiB or 1.5GiB", text)
	}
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
	if s > 0 && s%1e6 == 0 { // Most likely a size that somebody chose in decimal units.
		if number, unit := s.shortest(); len(number) <= 3 && !strings.Contains(unit, "i") {
			return number + " " + unit
		}
	}
	return humanize.IBytes(uint64(s))
}

// MarshalText writes the exact size as a person would: in the unit, binary or
// decimal, that takes the fewest digits.
func (s Size) MarshalText() ([]byte, error) {
	number, unit := s.shortest()
	return []byte(number + unit), nil
}

func (s Size) shortest() (number, unit string) {
	number, unit = strconv.FormatInt(int64(s), 10), "B"
	for _, each := range []string{"KiB", "MiB", "GiB", "TiB", "KB", "MB", "GB", "TB"} {
		one, _ := ParseSize("1" + each)
		text := strconv.FormatFloat(float64(s)/float64(one), 'f', -1, 64)
		if back, _ := ParseSize(text + each); s >= one && back == s && len(text) < len(number) {
			number, unit = text, each
		}
	}
	return number, unit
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
