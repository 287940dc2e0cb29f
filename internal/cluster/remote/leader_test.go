package remote

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// A trio is three fake metaservers with one store.
type trio struct {
	network   *Network
	metas     [3]*fakeMeta
	hosts     [3]*host
	addresses []string
}

func newTrio(t *testing.T) *trio {
	c, store := &trio{network: newNetwork(t, true)}, kvtest.NewMemory()
	for i := range c.metas {
		c.metas[i] = newMeta()
		c.metas[i].store = store
		c.hosts[i] = hostMeta(t, c.network, c.metas[i])
		c.addresses = append(c.addresses, c.hosts[i].address)
	}
	return c
}

func (c *trio) elect(leader int) {
	for _, meta := range c.metas {
		meta.follow(c.addresses[leader])
	}
	c.metas[leader].fail(nil)
}

func (c *trio) calls() (calls [3]int32) {
	for i, meta := range c.metas {
		calls[i] = meta.calls.Load()
	}
	return calls
}

func TestAHintIsFollowedAndRemembered(t *testing.T) {
	c := newTrio(t)
	c.elect(2)
	leader := c.network.Leader(c.addresses[:2], "", nil)
	for range 3 {
		must(t, leader.Suspect(t.Context(), 1))
	}
	wantEqual(t, c.calls(), [3]int32{1, 0, 3})
}

// An election ends for a lateLeader after it has been asked three times.
type lateLeader struct{ *fakeMeta }

func (l lateLeader) Execute(ctx context.Context, command wire.Command) error {
	if l.calls.Load() == 3 {
		l.fail(nil)
	}
	return l.fakeMeta.Execute(ctx, command)
}

func TestAFailoverShowsNoError(t *testing.T) {
	for name, fall := range map[string]func(*trio, *rpctest.Proxy){
		"Killed": func(c *trio, _ *rpctest.Proxy) { c.hosts[0].stop() },
		"Frozen": func(_ *trio, proxy *rpctest.Proxy) { proxy.Cut(rpctest.ToServer, rpctest.ToClient) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newTrio(t)
			proxy := rpctest.NewProxy(t, c.addresses[0])
			c.addresses[0] = proxy.Address()
			c.elect(0)
			c.hosts[2].SetMetaserver(lateLeader{c.metas[2]})
			leader := c.network.Leader(c.addresses, "", nil)
			must(t, leader.Execute(t.Context(), wire.Command{}))
			fall(c, proxy)
			must(t, leader.Execute(t.Context(), wire.Command{}))
			wantEqual(t, c.calls()[2], int32(4))
		})
	}
}

func TestALeaderOutlivesEveryAddressThatItWasGiven(t *testing.T) {
	c := newTrio(t)
	c.metas[0].set(func() { c.metas[0].voters = c.addresses })
	c.elect(0)
	leader := c.network.Leader(c.addresses[:1], "", nil)
	must(t, leader.Suspect(t.Context(), 1))
	c.hosts[0].stop()
	c.elect(2)
	must(t, leader.Suspect(t.Context(), 1))
}

func TestHintsThatLeadNowhereEndInUnavailableWithoutSpinning(t *testing.T) {
	c := newTrio(t)
	c.elect(0)
	c.hosts[0].stop()
	c.metas[2].follow(c.addresses[1])
	leader := c.network.Leader(c.addresses[1:], "", nil)
	leader.patience = 400 * time.Millisecond
	err := leader.Suspect(t.Context(), 1)
	wantError(t, err, base.ErrUnavailable)
	if calls := c.calls(); calls[1] > 10 || calls[2] > 10 || !strings.Contains(err.Error(), c.addresses[0]) {
		t.Fatalf("got %v after %v calls", err, calls)
	}

	leader.patience = time.Hour
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	wantError(t, leader.Suspect(ctx, 1), context.DeadlineExceeded)
}

func TestRefusalByEveryAddressIsNotWaitedOut(t *testing.T) {
	c := newTrio(t)
	for want, config := range map[error]Config{base.ErrWrongSecret: {Secret: "another", Plaintext: true}, rpc.ErrIncompatible: {Secret: "the secret"}} {
		network, err := NewNetwork(config)
		must(t, err)
		t.Cleanup(network.Close)
		leader := network.Leader(c.addresses, "", nil)
		leader.patience = time.Hour
		wantError(t, leader.Suspect(t.Context(), 1), want)

		// One that refuses does not hide one that leads.
		leader = network.Leader([]string{c.addresses[0], hostMeta(t, network, newMeta()).address}, "", nil)
		must(t, leader.Suspect(t.Context(), 1))
	}
}

func TestACommitWhoseAnswerWasLostIsAppliedOnce(t *testing.T) {
	c := newTrio(t)
	c.elect(0)
	c.metas[0].set(func() {
		c.metas[0].afterCommit = func() error {
			c.elect(1)
			return &base.NotLeaderError{}
		}
	})
	leader := c.network.Leader(c.addresses, "", nil)
	txn := kvtest.Begin(t, leader)
	txn.Add([]byte("counter"), 1)
	kvtest.Commit(t, leader, txn)
	wantEqual(t, kvtest.Counter(t, leader, "counter"), int64(1))
}

func TestACommitInDoubtIsCalledNotAppliedOnlyForAConflict(t *testing.T) {
	for second, want := range map[error]error{
		kv.ErrConflict: kv.ErrConflict, kv.ErrOutcomeUnknown: kv.ErrOutcomeUnknown,
		kv.ErrInvalid: base.ErrUnavailable, base.ErrRefused: base.ErrUnavailable, base.ErrWrongSecret: base.ErrUnavailable,
	} {
		c := newTrio(t)
		proxy := rpctest.NewProxy(t, c.addresses[0])
		c.metas[0].set(func() {
			c.metas[0].afterCommit = func() error {
				c.metas[0].fail(second)
				proxy.Reset()
				return nil
			}
		})
		leader := c.network.Leader([]string{proxy.Address()}, "", nil)
		_, err := leader.Commit(t.Context(), kvtest.Begin(t, leader))
		if !errors.Is(err, want) || errors.Is(err, second) != errors.Is(want, second) {
			t.Errorf("after a lost answer and then %q, got %v", second, err)
		}
	}
}

// A forgetfulLeader obeys one command and falls, and so does not say that it has.
type forgetfulLeader struct{ *fakeMeta }

func (l forgetfulLeader) Execute(ctx context.Context, command wire.Command) error {
	if err := l.fakeMeta.Execute(ctx, command); err != nil {
		return err
	}
	l.fail(base.ErrRefused)
	return &base.NotLeaderError{}
}

func TestARemovalWhoseAnswerWasLostIsNotCalledRefused(t *testing.T) {
	network := newNetwork(t, true)
	h := newHost(t, network)
	h.SetMetaserver(forgetfulLeader{newMeta()})
	leader, removal := network.Leader([]string{h.address}, "", nil), wire.Command{Kind: wire.RemoveMetaserver, Address: "b:2"}
	if err := leader.Execute(t.Context(), removal); !errors.Is(err, base.ErrUnavailable) || errors.Is(err, base.ErrRefused) {
		t.Fatalf("got %v", err)
	}
	wantError(t, leader.Execute(t.Context(), removal), base.ErrRefused)
}

func TestALocalLeaderIsCalledDirectlyAndCostsNoAllocation(t *testing.T) {
	network, meta := newNetwork(t, true), newMeta()
	// Nothing can go through a socket now.
	network.Close()
	leader, ctx := network.Leader(nil, "", meta), t.Context()
	direct := testing.AllocsPerRun(100, func() { _, _ = meta.Read(ctx, kv.Query{}) })
	if through := testing.AllocsPerRun(100, func() { _, _ = leader.Read(ctx, kv.Query{}) }); through > direct {
		t.Fatalf("a read allocates %v times, and %v without the Leader", through, direct)
	}
	txn := kvtest.Begin(t, leader)
	meta.fail(kv.ErrInvalid)
	_, err := leader.Commit(ctx, txn)
	wantEqual(t, err, kv.ErrInvalid)
}

func TestALocalFollowerLeadsToOthersAndBack(t *testing.T) {
	c := newTrio(t)
	c.hosts[0].stop()
	c.metas[0].set(func() { c.metas[0].voters = c.addresses })
	c.elect(2)
	c.metas[0].follow("")
	leader := c.network.Leader(nil, c.addresses[0], c.metas[0])
	must(t, leader.Suspect(t.Context(), 1))
	c.elect(0)
	must(t, leader.Suspect(t.Context(), 2))
	if leader.current.Load() != leader.own {
		t.Fatal("the local leader is not called directly")
	}
}

func TestALeaderWithNoAddressIsUnavailable(t *testing.T) {
	wantError(t, newNetwork(t, true).Leader(nil, "", nil).Suspect(t.Context(), 1), base.ErrUnavailable)
}
