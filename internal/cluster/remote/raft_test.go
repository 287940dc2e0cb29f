package remote

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

func TestThreeStoresReplicateAndFailOverOnTheServersListeners(t *testing.T) {
	var (
		hosts     []*host
		stores    []*raftkv.Store
		peers     []raftkv.Peer
		addresses []string
	)
	for range 3 {
		h := newHost(t, newNetwork(t, false))
		h.serveDisk(&fakeDisk{})
		hosts, addresses = append(hosts, h), append(addresses, h.address)
		peers = append(peers, raftkv.Peer{ID: raft.ServerID(h.address), Address: h.RaftTransport().LocalAddr()})
	}
	for i, h := range hosts {
		store, err := raftkv.Open(raftkv.Config{
			Dir: t.TempDir(), NodeID: peers[i].ID, Peers: peers, Transport: h.RaftTransport(), ElectionTimeout: 400 * time.Millisecond,
		})
		must(t, err)
		t.Cleanup(func() { must(t, store.Close()) })
		stores = append(stores, store)
		h.SetMetaserver(&fakeMeta{store: store})
	}
	network := newNetwork(t, false)
	leader := network.Leader(addresses, "", nil)
	leader.patience = 20 * time.Second
	kvtest.Put(t, leader, "before", string(make([]byte, 1<<20)))

	fallen := slices.Index(addresses, leader.current.Load().address)
	must(t, stores[fallen].Close())
	kvtest.Put(t, leader, "after", "value")
	wantEqual(t, len(kvtest.Get(t, leader, "before").Value), 1<<20)
	// Closing the transport has left the rest serving.
	must(t, network.Disk(addresses[fallen], testDisk).Probe(t.Context()))
}

// openRaft returns a transport that grants every vote.
func openRaft(t *testing.T, h *host) raft.Transport {
	transport := h.RaftTransport()
	t.Cleanup(func() { must(t, transport.(raft.WithClose).Close()) })
	go func() {
		for {
			select {
			case request := <-transport.Consumer():
				request.Respond(&raft.RequestVoteResponse{Granted: true}, nil)
			case <-t.Context().Done():
				return
			}
		}
	}()
	return transport
}

func askVote(transport raft.Transport, address string) error {
	var response raft.RequestVoteResponse
	err := transport.RequestVote("", raft.ServerAddress(address), &raft.RequestVoteRequest{Term: 1}, &response)
	if err == nil && !response.Granted {
		return errors.New("the vote was lost")
	}
	return err
}

func TestRaftNeedsTheSecret(t *testing.T) {
	voter := newHost(t, newNetwork(t, true))
	openRaft(t, voter)
	stranger, err := NewNetwork(Config{Secret: "another", Plaintext: true})
	must(t, err)
	t.Cleanup(stranger.Close)
	wantError(t, askVote(openRaft(t, newHost(t, stranger)), voter.address), base.ErrWrongSecret)
}

func TestAVoteIsNotLostToAConnectionThatDiedWhileIdle(t *testing.T) {
	network := newNetwork(t, true)
	voter := newHost(t, network)
	openRaft(t, voter)
	candidate, proxy := openRaft(t, newHost(t, network)), rpctest.NewProxy(t, voter.address)
	must(t, askVote(candidate, proxy.Address()))
	proxy.Reset()
	must(t, askVote(candidate, proxy.Address()))
	if _, ok := candidate.(raft.WithPreVote); !ok {
		t.Fatal("the transport has no pre-vote")
	}
}

func TestALeaderThatFreezesInMidSnapshotDoesNotHoldItsFollower(t *testing.T) {
	network := newNetwork(t, true)
	follower := newHost(t, network)
	transport := follower.RaftTransport().(*raftTransport)
	t.Cleanup(func() { must(t, transport.Close()) })
	transport.streams.patience = 100 * time.Millisecond

	leader := openRaft(t, newHost(t, network))
	snapshot, source := io.Pipe()
	var sending sync.WaitGroup
	defer sending.Wait()
	defer source.CloseWithError(io.ErrUnexpectedEOF)
	sending.Go(func() { _, _ = source.Write(make([]byte, 1<<20)) })
	sending.Go(func() {
		request := &raft.InstallSnapshotRequest{Size: 1 << 30}
		_ = leader.InstallSnapshot("", raft.ServerAddress(follower.address), request, &raft.InstallSnapshotResponse{}, snapshot)
		snapshot.Close()
	})

	request, read := <-transport.Consumer(), make(chan error, 1)
	go func() {
		_, err := io.Copy(io.Discard, request.Reader)
		read <- err
	}()
	select {
	case err := <-read:
		wantError(t, err, os.ErrDeadlineExceeded)
	case <-time.After(10 * time.Second):
		t.Fatal("the follower still waits for the snapshot")
	}
}

func TestAFollowerThatHangsInMidSnapshotDoesNotHoldItsLeader(t *testing.T) {
	network := newNetwork(t, true)
	follower := newHost(t, network)
	// Nothing consumes its requests.
	hung := follower.RaftTransport().(*raftTransport)
	t.Cleanup(func() { must(t, hung.Close()) })
	leader := openRaft(t, newHost(t, network)).(*raftTransport)
	leader.streams.patience = 50 * time.Millisecond

	const sizeBytes = 1 << 30
	sent := make(chan error, 1)
	go func() {
		snapshot := io.LimitReader(rand.NewChaCha8([32]byte{}), sizeBytes)
		request := &raft.InstallSnapshotRequest{Size: sizeBytes}
		sent <- leader.InstallSnapshot("", raft.ServerAddress(follower.address), request, &raft.InstallSnapshotResponse{}, snapshot)
	}()
	select {
	case err := <-sent:
		wantError(t, err, os.ErrDeadlineExceeded)
	case <-time.After(20 * time.Second):
		t.Fatal("the leader still waits for the follower")
	}
}
