package replication

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

const testRate = 10_000

// metered is a Loop that can only receive from origins.
func metered() *Loop {
	l := &Loop{cfg: Config{Settings: control.Settings{MaxBandwidth: testRate}}, started: time.Now()}
	l.meters.in = newDirection(testRate)
	return l
}

func receive(ctx context.Context, l *Loop, size int64) error {
	return l.Copy(ctx, "", size, false, func(int64) (int64, error) { return size, nil })
}

func TestSmallCopiesDoNotStarveALargeOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		var others sync.WaitGroup
		defer others.Wait()
		defer cancel()
		l := metered()
		for range 4 {
			others.Go(func() {
				for receive(ctx, l, testRate) == nil {
				}
			})
		}
		time.Sleep(time.Minute)
		if err := receive(ctx, l, 40*testRate); err != nil {
			t.Error(err)
		}
	})
}

func TestACopyThatFindsNoRoomGivesUpItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		l := metered()
		go func() {
			for l.charge(100); ctx.Err() == nil; l.charge(100) {
				select {
				case <-time.After(time.Second):
				case <-ctx.Done():
				}
			}
		}()
		synctest.Wait()
		if err := receive(ctx, l, budget.Largest(testRate)); !errors.Is(err, budget.ErrBusy) {
			t.Errorf("a copy that needs the whole minute, beside messages: %v", err)
		}
		if err := receive(ctx, l, testRate); err != nil {
			t.Errorf("the next copy: %v", err)
		}
	})
}

func TestACopyReservesAgainAtItsTrueSize(t *testing.T) {
	for _, c := range []struct {
		size, stated int64
		limits       []int64
		err          error
	}{
		{size: 1000, stated: 1000, limits: []int64{1000}},
		{size: 50_000, stated: 50_000, limits: []int64{1000, 50_000}},
		{size: 50_000, limits: []int64{1000, 8000, 64_000}},
		{size: 1 << 30, stated: 1 << 30, limits: []int64{1000}, err: budget.ErrTooLarge},
		{size: 1 << 30, limits: []int64{1000, 8000, 64_000, 512_000, budget.Largest(testRate)}, err: budget.ErrTooLarge},
	} {
		synctest.Test(t, func(t *testing.T) {
			var limits []int64
			err := metered().Copy(t.Context(), "", 1000, false, func(limit int64) (int64, error) {
				if limits = append(limits, limit); c.size > limit {
					return 0, budget.ExceededError{Size: c.stated}
				}
				return c.size, nil
			})
			if !errors.Is(err, c.err) || !slices.Equal(limits, c.limits) {
				t.Errorf("%+v: reserved %v: %v", c, limits, err)
			}
		})
	}
}
