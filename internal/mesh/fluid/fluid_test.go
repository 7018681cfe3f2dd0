package fluid

import "testing"

func TestWorkFlowsInProportionToTheDifference(t *testing.T) {
	const draws = 400
	picked := map[int]int{}
	for i := range draws {
		picked[Pick(5, []float64{2, 9, 4, 5}, (float64(i)+0.5)/draws)]++
	}
	if len(picked) != 2 || picked[0] != 300 || picked[2] != 100 {
		t.Errorf("picked %v, want 300 of server 0 and 100 of server 2", picked)
	}
	if got := Pick(1, []float64{1, 3}, 0.5); got != -1 {
		t.Errorf("the least loaded server gave its request to %d", got)
	}
}
