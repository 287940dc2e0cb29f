package rpc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
)

// An inbound is the server's end of a connection. Its reader never waits for
// memory or for a handler, so it always hears pings and cancellations.
type inbound struct {
	*connection
	server *Server

	mu sync.Mutex
	// jobs are the calls that the client is waiting for. Each keeps the watch awake.
	jobs map[uint64]*job
}

// A job is a call on the server.
type job struct {
	from    *inbound
	header  header
	share   *share
	ctx     context.Context
	cancel  context.CancelFunc
	request Request

	// If the call began with an ask, the reader sends its request here once it is granted.
	// The channel has no room, so the request's buffer always has an owner.
	granted atomic.Bool
	arrived chan Request
}

func (in *inbound) serve() error {
	cause := in.run(in.handle)
	// The socket is already closed, so the handlers' cancellation errors cannot reach
	// a caller, who might mistake them for its own.
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, j := range in.jobs {
		j.cancel()
	}
	return cause
}

func (in *inbound) handle(h header) error {
	switch {
	case h.kind == kindPing:
		in.signal(kindPong, 0)
		return nil
	case h.kind == kindCancel:
		in.finish(h.call)
		return nil
	case h.large() && in.purpose != forTransfers:
		return h.unexpected()
	case h.kind == kindAsk && h.needsGrant():
		return in.begin(&job{header: h, arrived: make(chan Request)})
	case h.kind == kindRequest && h.needsGrant():
		return in.receiveGranted(h)
	case h.kind == kindRequest:
		in.watch.hold()
		defer in.watch.release()
		request, err := in.readRequest(h)
		if err != nil {
			return err
		}
		return in.begin(&job{header: h, request: request})
	default:
		return h.unexpected()
	}
}

func (in *inbound) readRequest(h header) (request Request, err error) {
	request = Request{Protocol: in.protocol, Method: h.method, Target: h.target}
	request.Body, err = in.readBody(h, nil)
	if err != nil || h.dataBytes == 0 {
		return request, err
	}
	request.Data = in.server.buffers.Get(h.dataBytes)
	if err := in.read(request.Data); err != nil {
		in.server.discard(request)
		return Request{}, err
	}
	return request, nil
}

// discard puts back the data of a request.
func (s *Server) discard(request Request) {
	if request.Data != nil {
		s.buffers.Put(request.Data)
	}
}

func (in *inbound) receiveGranted(h header) error {
	in.mu.Lock()
	j := in.jobs[h.call]
	in.mu.Unlock()
	asked := h
	asked.kind = kindAsk
	if j == nil || j.header != asked || !j.granted.Swap(false) {
		return fmt.Errorf("%w: a large request came without a grant", errProtocol)
	}
	request, err := in.readRequest(h)
	if err != nil {
		return err
	}
	select {
	case j.arrived <- request:
	case <-j.ctx.Done():
		in.server.discard(request)
	}
	return nil
}

func (in *inbound) begin(j *job) error {
	in.mu.Lock()
	if in.jobs[j.header.call] != nil {
		in.mu.Unlock()
		in.server.discard(j.request)
		return fmt.Errorf("%w: two calls have one number", errProtocol)
	}
	j.share = in.server.budgets.enter(lane{j.header.class, j.header.target})
	if j.share == nil {
		in.mu.Unlock()
		in.server.discard(j.request)
		return in.refuse(in.life, j.header.call, "it has too many calls under way")
	}
	j.from = in
	j.ctx, j.cancel = context.WithCancel(context.Background())
	in.jobs[j.header.call] = j
	in.mu.Unlock()
	in.watch.hold()
	in.server.dispatch(j)
	return nil
}

// finish forgets a call that has been answered or cancelled.
func (in *inbound) finish(call uint64) {
	in.mu.Lock()
	j := in.jobs[call]
	delete(in.jobs, call)
	in.mu.Unlock()
	if j != nil {
		j.cancel()
		in.watch.release()
	}
}

func (in *inbound) refuse(ctx context.Context, call uint64, reason string) error {
	body := []byte(reason)
	return in.send(ctx, header{kind: kindRefusal, call: call}.describe(body, nil), body, nil)
}

// run takes a job from its grant to its reply. An error means that nobody is left to tell.
func (j *job) run(scratch []byte) error {
	server := j.from.server
	defer server.budgets.leave(j.share)
	defer j.from.finish(j.header.call)
	if j.header.large() {
		release, err := server.budgets.reserve(j.ctx, j.share, j.header)
		if err != nil {
			server.discard(j.request)
			return err
		}
		defer release()
	}
	if j.arrived != nil {
		if err := j.grant(); err != nil {
			return err
		}
	}
	defer server.discard(j.request)
	if j.header.roomBytes > 0 {
		j.request.Room = server.buffers.Get(j.header.roomBytes)
		defer server.buffers.Put(j.request.Room)
	}
	j.request.Scratch = scratch
	return j.reply(server.config.Handle(j.ctx, &j.request))
}

func (j *job) grant() error {
	j.granted.Store(true)
	if err := j.from.send(j.ctx, header{kind: kindGrant, call: j.header.call}, nil, nil); err != nil {
		return err
	}
	select {
	case j.request = <-j.arrived:
		return nil
	case <-j.ctx.Done():
		return j.ctx.Err()
	}
}

func (j *job) reply(reply Reply) error {
	if len(reply.Body) > MaxReplyBytes || totalBytes(reply.Data) > j.header.roomBytes {
		return j.from.refuse(j.ctx, j.header.call, "its reply is too large")
	}
	for body := reply.Body; j.ctx.Err() == nil; body = body[partBytes:] {
		if len(body) <= partBytes {
			return j.from.send(j.ctx, header{kind: kindReply, call: j.header.call}.describe(body, reply.Data), body, reply.Data)
		}
		part := body[:partBytes]
		if err := j.from.send(j.ctx, header{kind: kindPart, call: j.header.call}.describe(part, nil), part, nil); err != nil {
			return err
		}
	}
	return j.ctx.Err()
}

// worthLogging reports whether an operator should hear why a connection ended.
func worthLogging(cause error) bool {
	return errors.Is(cause, errDamaged) || errors.Is(cause, errProtocol)
}
