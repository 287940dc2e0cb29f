package raftkv

import (
	"errors"
	"time"

	"github.com/hashicorp/raft"
)

// Consumer implements raft.Transport.
func (t *transport) Consumer() <-chan raft.RPC { return t.requests }

// SetHeartbeatHandler discards Raft's fast-path heartbeat handler, because it
// has a race.
//
// That handler changes the term and the role from the transport's goroutine,
// unknown to Raft's main loop. A deposed leader can then stamp an entry with
// its successor's term. Two different entries have the same index and term,
// which Raft never repairs. So only the main loop is given requests, and
// answerHeartbeat replies to heartbeats, so that a slow disk cannot delay them.
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {}

func isHeartbeat(request *raft.AppendEntriesRequest) bool {
	return request.PrevLogEntry == 0 && len(request.Entries) == 0 && request.LeaderCommitIndex == 0
}

// answerHeartbeat replies to a heartbeat without changing Raft's state and
// without blocking.
//
// Success means that this node has voted in no later term. That is all that the
// leader relies on, and it holds because Raft raises the term before it votes.
func (s *Store) answerHeartbeat(call raft.RPC) {
	request, ok := call.Command.(*raft.AppendEntriesRequest)
	if !ok || s.ctx.Err() != nil {
		call.Respond(nil, errClosed)
		return
	}
	term := s.raft.CurrentTerm()
	// Raft's main loop gets a copy later, like any delayed message. Every read
	// causes a heartbeat, so the copy is skipped if Raft has just heard from this
	// leader.
	heardRecently := s.raft.State() == raft.Follower && time.Since(s.raft.LastContact()) < s.electionTimeout/10
	if request.Term > term || request.Term == term && !heardRecently {
		select {
		case s.transport.heartbeats <- raft.RPC{Command: new(*request), RespChan: make(chan raft.RPCResponse, 1)}:
		default:
		}
	}
	call.Respond(&raft.AppendEntriesResponse{
		// Raft never reads Addr in a response, so it can carry this node's health
		// report, even to a leader of an older release.
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(s.self.ID), Addr: *s.transport.report.Load()},
		Term:      max(term, request.Term),
		LastLog:   s.raft.LastIndex(),
		Success:   request.Term >= term,
	}, nil)
}

// forwardRequests passes Raft the requests that intercept does not answer,
// until the store closes.
func (s *Store) forwardRequests(neverVoted bool) {
	arrivals := s.transport.Transport.Consumer()
	for {
		var call raft.RPC
		select {
		case call = <-s.transport.heartbeats:
		case call = <-arrivals:
			answered := s.intercept(call, neverVoted)
			if answered {
				continue
			}
		case <-s.ctx.Done():
			return
		}
		select {
		case s.transport.requests <- call:
		case <-s.ctx.Done():
			call.Respond(nil, errClosed)
			return
		}
	}
}

// intercept reports whether it has answered a request in Raft's place.
func (s *Store) intercept(call raft.RPC, neverVoted bool) bool {
	switch request := call.Command.(type) {
	case *raft.AppendEntriesRequest:
		// Some transports deliver heartbeats here, and not to the heartbeat
		// handler.
		if isHeartbeat(request) {
			s.answerHeartbeat(call)
			return true
		}
	case *raft.RequestVoteRequest, *raft.RequestPreVoteRequest:
		// Raft sends to addresses. If a voter's directory is wiped and a new node
		// starts at its address, candidates ask the new node for the old node's
		// vote. With its empty log it would vote for anyone, and entries that only
		// the old voter and the last leader held would be lost. So it does not vote
		// until its own log lists it as a member.
		if neverVoted && !s.isMember() {
			call.Respond(nil, errors.New("this node is new, and has no vote yet"))
			return true
		}
	case *raft.TimeoutNowRequest:
		if s.transport.muted.Load() {
			call.Respond(nil, errMuted)
			return true
		}
	}
	return false
}
