package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

const (
	// leaderSearchTimeout is how long a call looks for a leader. It covers several elections.
	leaderSearchTimeout = 6 * time.Second
	// The pause between rounds of the search doubles from the first to the longest.
	firstPause   = 10 * time.Millisecond
	longestPause = 100 * time.Millisecond
)

// A miss is a metaserver's failure to answer as the leader.
type miss struct {
	route *route
	err   error
}

// ask makes a request of the leader, as many times as it takes to find it.
func (l *Leader) ask(ctx context.Context, request func(*route) error) error {
	r := l.current.Load()
	if r == nil {
		return fmt.Errorf("the metaservers are %w: no address of one is known", base.ErrUnavailable)
	}
	err := request(r)
	if !l.missed(r, err) {
		return err
	}
	return l.search(ctx, request, miss{r, err})
}

func (l *Leader) missed(r *route, err error) bool {
	return err != nil && (errors.Is(err, base.ErrUnavailable) || r != l.own && errors.Is(err, base.ErrWrongSecret))
}

// search goes in rounds. Each asks every metaserver at most once and is followed
// by a pause, so hints that lead nowhere, or in a circle, cannot make it spin.
func (l *Leader) search(ctx context.Context, request func(*route) error, first miss) error {
	deadline := time.Now().Add(l.patience)
	if l.local != nil {
		l.directory.learn(l.local.Voters(), false)
	}
	// Check all the addresses at once, so that the timeouts of dead metaservers overlap.
	for _, address := range l.directory.addresses() {
		if l.routeTo(address) != l.own {
			l.client.Check(address)
		}
	}
	round := []miss{first}
	for pause := firstPause; ctx.Err() == nil; {
		r := l.next(round)
		if r == nil {
			if err := l.refusedByAll(round); err != nil {
				return err
			}
			if clock.Sleep(ctx, pause) != nil {
				break
			}
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("the metaservers are %w: none has answered as leader for %v (%s)", base.ErrUnavailable, l.patience, describe(round))
		}
		if r == nil {
			r, round, pause = l.current.Load(), nil, min(2*pause, longestPause)
		}
		err := request(r)
		if interrupted := err != nil && errors.Is(err, ctx.Err()); !interrupted && !l.missed(r, err) {
			l.current.Store(r)
			return err
		}
		round = append(round, miss{r, err})
	}
	return fmt.Errorf("no metaserver has answered as leader (%s): %w", describe(round), ctx.Err())
}

// next returns a metaserver that has not been asked in this round, or nil. It
// prefers the leader that the last answer named, and then this process's own.
func (l *Leader) next(round []miss) *route {
	var candidates []string
	if hint, ok := errors.AsType[*base.NotLeaderError](round[len(round)-1].err); ok && hint.Leader != "" {
		candidates = append(candidates, hint.Leader)
		l.directory.learn(candidates, false)
	}
	if l.own != nil {
		candidates = append(candidates, l.own.address)
	}
	for _, address := range append(candidates, l.directory.addresses()...) {
		if !slices.ContainsFunc(round, func(m miss) bool { return m.route.address == address }) {
			return l.routeTo(address)
		}
	}
	return nil
}

// refusedByAll returns an error if every other process has refused this one, which no election will cure.
func (l *Leader) refusedByAll(round []miss) error {
	var refusals []error
	for _, m := range round {
		switch {
		case m.route == l.own:
		case errors.Is(m.err, base.ErrWrongSecret), errors.Is(m.err, rpc.ErrIncompatible):
			refusals = append(refusals, m.err)
		default:
			return nil
		}
	}
	return errors.Join(refusals...)
}

func describe(round []miss) string {
	var answers []string
	for _, m := range round {
		answer := m.err.Error()
		if _, ok := errors.AsType[*base.NotLeaderError](m.err); ok && m.route.address != "" {
			answer = m.route.address + " says that " + answer
		}
		answers = append(answers, answer)
	}
	return strings.Join(answers, "; ")
}
