package units

import "testing"

func TestSizesAndRatesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]Size{"0": 0, "512": 512, "10GiB": 10 * GiB, " 1.5 mib ": 1536 * KiB, "2GB": 2e9} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range map[string]Rate{"1MiB/s": MiB, "1MiB": MiB, "8Mbit/s": 1e6, "80 kbps": 1e4} {
		if got, err := ParseRate(text); got != want || err != nil {
			t.Errorf("ParseRate(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "lots", "1,5GiB", "9EiB", "10 furlongs", "1MiB/h"} {
		_, sizeErr := ParseSize(text)
		if _, rateErr := ParseRate(text); sizeErr == nil || rateErr == nil {
			t.Errorf("%q was accepted: %v, %v", text, sizeErr, rateErr)
		}
	}
}

func FuzzRate(f *testing.F) {
	f.Add("1.5MiB/s")
	f.Add("9007199254740993")
	f.Fuzz(func(t *testing.T, text string) {
		var first, second Rate
		if first.UnmarshalText([]byte(text)) != nil {
			return
		}
		written, _ := first.MarshalText()
		if err := second.UnmarshalText(written); err != nil || first < 0 || second != first {
			t.Fatalf("%q is %d, is written %s, and comes back as %d, %v", text, first, written, second, err)
		}
	})
}
