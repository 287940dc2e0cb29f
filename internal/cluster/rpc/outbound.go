package rpc

import (
	"context"
	"fmt"
	"sync"

	"github.com/flatstore/flatstore/internal/base/buffer"
)

// An outbound is the client's end of a connection.
//
// A caller may reuse its buffers as soon as its call returns, however early. So
// on a shared connection only the caller touches them: it copies to the queue,
// and from a buffer that the reader has filled. A transfer copies nothing, and
// is given up by closing its connection and waiting for the reader to stop.
type outbound struct {
	*connection
	buffers *buffer.Pool

	mu       sync.Mutex
	lastCall uint64
	// waiting is nil once the reader has stopped.
	waiting map[uint64]*answer
}

// An answer is where a call's reply is put. Only the connection's reader may touch it until done is closed.
type answer struct {
	into          []byte
	granted, done chan struct{}

	body, data []byte
	err        error
}

// A refusal is a server's reason for not taking a call.
type refusal string

func (r refusal) Error() string { return string(r) }

// expect numbers a call. It must be followed by a release of the watch.
func (o *outbound) expect(a *answer) (uint64, error) {
	o.watch.hold()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.waiting == nil {
		return 0, context.Cause(o.life)
	}
	o.lastCall++
	o.waiting[o.lastCall] = a
	return o.lastCall, nil
}

func (o *outbound) find(call uint64) *answer {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.waiting[call]
}

func (o *outbound) forget(call uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.waiting, call)
}

// callSmall makes a call among others.
func (o *outbound) callSmall(ctx context.Context, h header, call *Call) (body []byte, n int, err error) {
	a := &answer{into: call.Into, done: make(chan struct{})}
	h.call, err = o.expect(a)
	defer o.watch.release()
	if err == nil {
		err = o.send(ctx, h, call.Body, call.Data)
	}
	if err != nil {
		o.forget(h.call)
		return nil, 0, err
	}
	select {
	case <-a.done:
	case <-ctx.Done():
		o.forget(h.call)
		o.signal(kindCancel, h.call)
		return nil, 0, ctx.Err()
	}
	if a.data != nil {
		n = copy(call.Into, a.data)
		o.buffers.Put(a.data)
	}
	return a.body, n, a.err
}

// transfer makes a call that has the connection to itself.
func (o *outbound) transfer(ctx context.Context, h header, call *Call) (body []byte, n int, err error) {
	a := &answer{into: call.Into, granted: make(chan struct{}, 1), done: make(chan struct{})}
	h.call, err = o.expect(a)
	defer o.watch.release()
	if err != nil {
		return nil, 0, err
	}
	stop := context.AfterFunc(ctx, func() { o.end(ctx.Err()) })
	if !h.needsGrant() || o.ask(ctx, h, a) {
		_ = o.send(ctx, h, call.Body, call.Data) // A failure ends the connection, and so the answer.
	}
	<-a.done
	if !stop() {
		// The cancellation has fired, so end the connection now. Otherwise it might be
		// closed while its next user has it.
		o.end(ctx.Err())
	}
	return a.body, len(a.data), a.err
}

// ask reports whether the server has granted room for a request.
func (o *outbound) ask(ctx context.Context, h header, a *answer) bool {
	h.kind = kindAsk
	if o.send(ctx, h, nil, nil) != nil {
		return false
	}
	select {
	case <-a.granted:
		return true
	case <-a.done:
		return false
	}
}

func (o *outbound) handle(h header) error {
	switch h.kind {
	case kindPong:
		return nil
	case kindGrant:
		if a := o.find(h.call); a != nil {
			select {
			case a.granted <- struct{}{}:
				return nil
			default:
			}
		}
	case kindPart, kindReply, kindRefusal:
		return o.receive(h)
	}
	return h.unexpected()
}

func (o *outbound) receive(h header) (err error) {
	a := o.find(h.call)
	if a == nil {
		if o.purpose == forTransfers || h.dataBytes > smallDataBytes {
			return h.unexpected()
		}
		// Its caller has gone.
		return o.read(make([]byte, h.bodyBytes+h.dataBytes))
	}
	if h.dataBytes > len(a.into) || len(a.body)+h.bodyBytes > MaxReplyBytes {
		return fmt.Errorf("%w: a reply is longer than it may be", errProtocol)
	}
	a.body, err = o.readBody(h, a.body)
	if err != nil || h.kind == kindPart {
		return err
	}
	data := a.into[:h.dataBytes]
	if h.dataBytes == 0 {
		data = nil
	} else if o.purpose == forSmallCalls {
		data = o.buffers.Get(h.dataBytes)
	}
	if err := o.read(data); err != nil {
		return err
	}
	a.data = data
	if h.kind == kindRefusal {
		a.body, a.err = nil, refusal(a.body)
	}
	o.forget(h.call)
	close(a.done)
	return nil
}

// failCalls fails every call that is still waiting. The reader calls it as it stops.
func (o *outbound) failCalls(cause error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, a := range o.waiting {
		a.body, a.err = nil, cause
		close(a.done)
	}
	o.waiting = nil
}
