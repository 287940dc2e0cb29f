package job

// Grants shrink towards the end, so that workers finish together. The upper bound
// keeps a slow worker from taking much at the start, before it is known to be slow.
const minGrantTracts, maxGrantTracts = 1, 8

// A span is the tracts from First to before End.
type span struct{ First, End int64 }

// An allocator shares out the input's tracts. An empty grant is a worker's last.
type allocator interface {
	grant(worker int) span
}

// dynamic grants each worker that asks the remaining tracts divided by the number of workers.
type dynamic struct {
	remaining span
	workers   int64
}

func (d *dynamic) grant(int) span {
	left := d.remaining.End - d.remaining.First
	tracts := min(max(left/d.workers, minGrantTracts), maxGrantTracts, left)
	d.remaining.First += tracts
	return span{d.remaining.First - tracts, d.remaining.First}
}

// static holds an equal share for each worker.
type static []span

func (s static) grant(worker int) (share span) {
	share, s[worker] = s[worker], span{}
	return share
}

func newAllocator(tracts, workers int64, fixed bool) allocator {
	if !fixed {
		return &dynamic{span{0, tracts}, workers}
	}
	shares := make(static, workers)
	for i := range workers {
		shares[i] = span{tracts * i / workers, tracts * (i + 1) / workers}
	}
	return shares
}
