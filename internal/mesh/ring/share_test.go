package ring

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestSharesMatchACountOfEveryPoint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var positions []Point
		for _, top := range rapid.SliceOfNDistinct(rapid.Byte(), 1, 20, rapid.ID).Draw(t, "positions") {
			positions = append(positions, Point(top)<<56)
		}
		want := make([]float64, len(positions))
		for top := range Point(256) {
			home := 0
			for i, p := range positions {
				if p.Distance(top<<56) < positions[home].Distance(top<<56) {
					home = i
				}
			}
			want[home] += 1.0 / 256
		}
		if got := Shares(positions); !slices.Equal(got, want) {
			t.Fatalf("shares %v, counted %v", got, want)
		}
	})
}
