package inorder

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestTasksOverlapWithinTheWindowAndAreReportedInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group, _ := WithContext(t.Context(), 3)
		began := time.Now()
		var reported []int
		for i, seconds := range []time.Duration{3, 2, 1, 3, 2, 1} {
			err := group.Go(1, func() (func() error, error) {
				time.Sleep(seconds * time.Second)
				return func() error { reported = append(reported, i); return nil }, nil
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		err := group.Wait(nil)
		if err != nil || !slices.Equal(reported, []int{0, 1, 2, 3, 4, 5}) || time.Since(began) != 6*time.Second {
			t.Fatalf("%v after %s: %v", reported, time.Since(began), err)
		}
	})
}

func TestNothingIsReportedAfterAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group, ctx := WithContext(t.Context(), 2)
		failure := errors.New("failure")
		err := errors.Join(
			group.Go(1, func() (func() error, error) {
				<-ctx.Done()
				return func() error { t.Error("a cancelled task was reported"); return nil }, nil
			}),
			group.Go(1, func() (func() error, error) { return nil, failure }),
		)
		if err != nil {
			t.Fatal(err)
		}
		late := group.Then(func() { t.Error("the walk went past a task that failed") })
		if err := group.Wait(nil); !errors.Is(err, failure) || !errors.Is(late, failure) {
			t.Fatal(err, late)
		}
	})
}
