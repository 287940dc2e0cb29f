package writeonce

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/md5x2"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	// stepBytes is how much is read, and then hashed while it is in the processor's cache.
	stepBytes = 256 << 10
	// tractsInFlight is the most tracts that one write has on their way to disks.
	tractsInFlight = 4
	// A tract that takes longer than this to arrive gives up its memory, if that is scarce.
	slowTract = time.Second
)

// UnknownSize stands for the size of a source that is read until it ends.
const UnknownSize = -1

// Write stores source as a write-once blob, and returns once all of it is
// durable: in a cell, all shards of every stripe. The GUID must never have been used, not even by a failed attempt.
// Source must end after blob.Size bytes, unless that is UnknownSize; the Blob
// returned has the size that was found. An error of source is returned as it is.
//
// If digest is not nil, the bytes are written to it too, while the next ones
// are read and the last ones stored.
//
// After an error, whatever was stored is deleted, as far as the disks answer.
func (c *Client) Write(ctx context.Context, blob Blob, source io.Reader, digest *md5x2.Digest) (Blob, error) {
	s, err := c.shapeOf(ctx, blob)
	if err != nil {
		return Blob{}, err
	}
	w := &writer{client: c, source: sizedSource{reader: source, size: blob.Size}, digest: digest}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	defer w.fail(nil)

	run := w.run
	if s.coded() {
		run = w.runCoded
	}
	if err := run(s); err != nil {
		w.fail(err)
	}
	for w.awaitSend() {
	}
	if err := context.Cause(w.ctx); err != nil {
		if errors.Is(err, ErrFull) {
			err = c.explainFull(ctx, err)
		}
		blob.Size = w.sentBytes
		c.discard(ctx, blob)
		return Blob{}, err
	}
	blob.Size = w.source.read
	return blob, nil
}

// discard deletes what a failed write stored. Whatever it misses is an orphan,
// which the sweeper deletes later.
func (c *Client) discard(ctx context.Context, blob Blob) {
	if blob.Size == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.options.Patience)
	defer cancel()
	if _, err := c.Delete(ctx, blob); err != nil {
		c.log.Debug("the tracts of a failed write stay until they are swept", zap.Error(err))
	}
}

// A writer is one call of Write.
type writer struct {
	client *Client
	ctx    context.Context
	fail   context.CancelCauseFunc
	source sizedSource
	digest *md5x2.Digest

	// inFlight counts the background sends whose completion has not been received
	// from sent.
	inFlight  int
	sent      chan struct{}
	sentBytes int64
}

// hash gives the digest a piece, which must stay as it is until done has been waited for.
func (w *writer) hash(piece []byte, done *sync.WaitGroup) {
	const minAsyncHashBytes = 32 << 10
	switch {
	case w.digest == nil:
	case len(piece) >= minAsyncHashBytes:
		w.digest.Add(piece, done)
	default:
		_, _ = w.digest.Write(piece) // It cannot fail.
	}
}

// A heldTract keeps its buffers until it is acknowledged, so that it can be sent again.
type heldTract struct {
	model.Tract
	budget *buffer.Budget
	hashed sync.WaitGroup
}

func (t *heldTract) release() {
	t.hashed.Wait()
	for _, piece := range t.Data {
		t.budget.Put(piece)
	}
	t.Data = nil
}

// note counts a piece into the tract's length and checksums.
func (t *heldTract) note(piece []byte) {
	t.Sums = model.AppendSums(t.Sums, t.ID, t.Length, piece)
	t.Length += len(piece)
}

func (w *writer) run(s shape) error {
	for number := 0; !w.source.ended; number++ {
		tract := &heldTract{budget: w.client.filling}
		tract.ID, tract.Kind = s.id(number, 0), model.WriteOnce
		if err := w.fill(tract); err != nil || tract.Length == 0 {
			tract.release()
			return err
		}
		w.sentBytes += int64(tract.Length)
		if w.source.ended {
			w.send(tract)
			break
		}
		if w.sent == nil {
			w.sent = make(chan struct{}, tractsInFlight)
		} else if w.inFlight == tractsInFlight {
			w.awaitSend()
		}
		w.inFlight++
		go func() {
			w.send(tract)
			w.sent <- struct{}{}
		}()
	}
	return nil
}

// awaitSend waits for a tract in flight to give up its memory, and reports whether there was one.
func (w *writer) awaitSend() bool {
	if w.inFlight == 0 {
		return false
	}
	<-w.sent
	w.inFlight--
	return true
}

func (w *writer) send(tract *heldTract) {
	defer tract.release()
	if err := w.client.writeTract(w.ctx, byColumn{&tract.Tract}); err != nil {
		w.fail(err)
	} else if tract.ID.Tract == 0 {
		w.client.cacheIfSmall(&tract.Tract)
	}
}

// fill reads a tract from the source. It never waits for memory that other
// writers hold, since writers that each hold part of a tract would deadlock. It
// spills to a file instead.
func (w *writer) fill(tract *heldTract) error {
	began := time.Now()
	for tract.Length < TractBytes && !w.source.ended {
		if w.ctx.Err() != nil {
			return context.Cause(w.ctx)
		}
		if tract.Length > 0 && tract.budget.HalfSpent() && time.Since(began) > slowTract {
			return w.fillThroughFile(tract)
		}
		last := len(tract.Data) - 1
		if last < 0 || len(tract.Data[last]) == cap(tract.Data[last]) {
			grown := w.grow(tract)
			if !grown {
				return w.fillThroughFile(tract)
			}
			last = len(tract.Data) - 1
		}
		piece := tract.Data[last]
		step, err := w.source.fill(piece[len(piece):][:w.source.next(min(stepBytes, cap(piece)-len(piece)))])
		if err != nil {
			return err
		}
		tract.Data[last] = piece[:len(piece)+len(step)]
		tract.note(step)
		w.hash(step, &tract.hashed)
	}
	return nil
}

// grow adds a buffer to a tract as its bytes arrive, and a smaller one when
// memory is scarce. It reports false if there is no memory.
//
// When memory is scarce, a tract starts in a small buffer that the budget does
// not count, and moves out once that is full. So clients that declare a body
// and send nothing cannot use up the budget.
func (w *writer) grow(tract *heldTract) bool {
	size, scarce := buffer.HugeBytes, tract.budget.HalfSpent() && w.inFlight == 0
	var begun []byte
	switch {
	case scarce && tract.Length == 0:
		size = buffer.FloorBytes
	case tract.Length == buffer.FloorBytes:
		size, begun = stepBytes, tract.Data[0]
	case scarce || tract.Length%size != 0:
		size = stepBytes
	}
	for {
		piece, ok := tract.budget.TryGet(len(begun) + w.source.next(size-len(begun)))
		if ok {
			piece = append(piece[:0], begun...)
			if begun != nil {
				tract.release()
			}
			tract.Data = append(tract.Data, piece)
			return true
		}
		freed := w.awaitSend()
		if !freed {
			return false
		}
	}
}
