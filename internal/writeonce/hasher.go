package writeonce

import (
	"hash"
	"sync"
)

// hashBacklog is how many pieces the hash may lag behind the source.
const hashBacklog = 8

// A hasher feeds pieces to a digest, in order. MD5 is the slowest step of an
// upload, so for more than one piece it gets a goroutine to itself.
type hasher struct {
	digest  hash.Hash
	backlog chan hashJob
	running sync.WaitGroup
}

type hashJob struct {
	piece []byte
	done  *sync.WaitGroup
}

func (h *hasher) start(digest hash.Hash, overlap bool) {
	h.digest = digest
	if digest == nil || !overlap {
		return
	}
	h.backlog = make(chan hashJob, hashBacklog)
	h.running.Go(func() {
		for job := range h.backlog {
			digest.Write(job.piece)
			job.done.Done()
		}
	})
}

// add hashes a piece, which must stay as it is until done has been waited for.
func (h *hasher) add(piece []byte, done *sync.WaitGroup) {
	switch {
	case h.backlog != nil:
		done.Add(1)
		h.backlog <- hashJob{piece, done}
	case h.digest != nil:
		h.digest.Write(piece)
	}
}

// finish returns when every piece is in the digest.
func (h *hasher) finish() {
	if h.backlog != nil {
		close(h.backlog)
		h.running.Wait()
	}
}
