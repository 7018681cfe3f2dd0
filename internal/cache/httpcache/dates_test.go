package httpcache

import (
	"net/http"
	"testing"
	"time"
)

func FuzzDatesAreReadAsNetHTTPWould(f *testing.F) {
	for month := range 12 {
		f.Add(time.Date(2030, time.Month(month+1), 28, 23, 59, 59, 0, time.UTC).Format(http.TimeFormat))
	}
	for _, odd := range []string{
		"Sat, 31 Jun 2030 12:00:00 GMT", "Sat, 01 Jun 2030 24:00:00 GMT", "Sat, 01 Jun 2030 1:00:0,5 GMT", "sat, 01 jun 2030 12:00:00 GMT",
		"Sun, +1 Jun 2030 12:00:00 GMT", "Xyz, 01 Jun 2030 12:00:00 GMT", "Sat, 01 Jun -030 12:00:00 GMT", "Saturday, 01-Jun-30 12:00:00 GMT", "0",
	} {
		f.Add(odd)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := http.ParseTime(text)
		if got, ok := parseDate(text); ok != (err == nil) || ok && !got.Equal(want) {
			t.Errorf("we read %v, %v; net/http %v, %v", got, ok, want, err)
		}
	})
}
