package raftkv

import (
	"errors"
	"time"

	"github.com/hashicorp/raft"
)

// Consumer implements raft.Transport.
func (t *transport) Consumer() <-chan raft.RPC { return t.requests }

// SetHeartbeatHandler throws Raft's handler away.
//
// That handler changes the term and the role from the transport's goroutine, while
// Raft's main loop goes on as if it had not. A leader that has been replaced then
// stamps an entry with its successor's term. Two different entries have one index
// and one term, which Raft never repairs. So only the main loop may see a request,
// and answerHeartbeat keeps a slow disk from delaying heartbeats.
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {}

func isHeartbeat(request *raft.AppendEntriesRequest) bool {
	return request.PrevLogEntry == 0 && len(request.Entries) == 0 && request.LeaderCommitIndex == 0
}

// answerHeartbeat changes nothing, and waits for nothing.
//
// Success says that this node has voted in no later term. That is all that the
// leader relies on, and it is true since Raft raises the term before it votes.
func (s *Store) answerHeartbeat(call raft.RPC) {
	request, ok := call.Command.(*raft.AppendEntriesRequest)
	if !ok || s.ctx.Err() != nil {
		call.Respond(nil, errClosed)
		return
	}
	term := s.raft.CurrentTerm()
	// Raft hears of it later, as of any message that was delayed. Every read sends
	// a heartbeat, so it is spared those that would tell it nothing.
	loyal := s.raft.State() == raft.Follower && time.Since(s.raft.LastContact()) < s.electionTimeout/10
	if request.Term > term || request.Term == term && !loyal {
		select {
		case s.transport.heartbeats <- raft.RPC{Command: new(*request), RespChan: make(chan raft.RPCResponse, 1)}:
		default:
		}
	}
	call.Respond(&raft.AppendEntriesResponse{
		// Raft never reads the address in a response, so the report can take its place for any release.
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(s.self.ID), Addr: *s.transport.report.Load()},
		Term:      max(term, request.Term),
		LastLog:   s.raft.LastIndex(),
		Success:   request.Term >= term,
	}, nil)
}

// forwardRequests passes Raft the requests that it may see, until the store closes.
func (s *Store) forwardRequests(newcomer bool) {
	arrivals := s.transport.Transport.Consumer()
	for {
		var call raft.RPC
		select {
		case call = <-s.transport.heartbeats:
		case call = <-arrivals:
			if s.intercept(call, newcomer) {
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
func (s *Store) intercept(call raft.RPC, newcomer bool) bool {
	switch request := call.Command.(type) {
	case *raft.AppendEntriesRequest:
		// Not every transport picks heartbeats out.
		if isHeartbeat(request) {
			s.answerHeartbeat(call)
			return true
		}
	case *raft.RequestVoteRequest, *raft.RequestPreVoteRequest:
		// Raft sends to addresses. If a voter's directory is wiped and a new node starts
		// in its place, candidates ask that one for the old one's vote. With its empty
		// log it would elect anyone, and what only the old voter and the last leader
		// held would be lost. So it abstains until its log names it.
		if newcomer && !s.listed() {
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
