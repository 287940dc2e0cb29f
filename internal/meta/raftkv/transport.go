package raftkv

import (
	"errors"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

var errMuted = errors.New("this node is stuck, and leaves the lead to others")

// A transport wraps Raft's network transport, to observe followers and to mute
// a stuck node. This file has the outgoing calls, and inbound.go the incoming.
type transport struct {
	raft.Transport
	// muted keeps the node from leading and from standing for election. It still answers.
	muted atomic.Bool
	// report is this node's encoded condition, which is empty while it is
	// healthy.
	report    atomic.Pointer[[]byte]
	followers followers
	contact   contact

	// requests is the channel that Raft consumes. heartbeats holds a heartbeat
	// that has been answered, but not yet passed to Raft.
	requests, heartbeats chan raft.RPC
}

func newTransport(inner raft.Transport) *transport {
	t := &transport{Transport: inner, requests: make(chan raft.RPC), heartbeats: make(chan raft.RPC, 1)}
	t.report.Store(new([]byte))
	return t
}

func (t *transport) AppendEntries(
	id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	if t.muted.Load() {
		return errMuted
	}
	err := t.Transport.AppendEntries(id, target, request, response)
	if err != nil {
		t.followers.noteNoReply(id, request.Term)
		return err
	}
	t.followers.noteReply(id, request, response)
	t.contact.noteReply(id)
	return nil
}

func (t *transport) AppendEntriesPipeline(id raft.ServerID, target raft.ServerAddress) (raft.AppendPipeline, error) {
	inner, err := t.Transport.AppendEntriesPipeline(id, target)
	if err != nil {
		return nil, err
	}
	return pipeline{inner, &t.muted}, nil
}

// A pipeline obeys muted too: Raft sends empty appends down it, which would
// keep followers from starting an election.
type pipeline struct {
	raft.AppendPipeline
	muted *atomic.Bool
}

func (p pipeline) AppendEntries(request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	if p.muted.Load() {
		return nil, errMuted
	}
	return p.AppendPipeline.AppendEntries(request, response)
}

func (t *transport) InstallSnapshot(
	id raft.ServerID, target raft.ServerAddress, request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader,
) error {
	if t.muted.Load() {
		return errMuted
	}
	t.followers.beganSnapshot(id, request.Term, request.LastLogIndex)
	err := t.Transport.InstallSnapshot(id, target, request, response, data)
	t.followers.endedSnapshot(id, request.Term, err == nil && response.Success)
	return err
}

func (t *transport) RequestVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	if t.muted.Load() {
		return errMuted
	}
	return t.Transport.RequestVote(id, target, request, response)
}

func (t *transport) RequestPreVote(
	id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse,
) error {
	inner, ok := t.Transport.(raft.WithPreVote)
	switch {
	case !ok:
		return errors.ErrUnsupported
	case t.muted.Load():
		return errMuted
	}
	return inner.RequestPreVote(id, target, request, response)
}

func (t *transport) hasPreVote() bool {
	_, ok := t.Transport.(raft.WithPreVote)
	return ok
}

func (t *transport) Close() error {
	if inner, ok := t.Transport.(raft.WithClose); ok {
		return inner.Close()
	}
	return nil
}
