package cache

const (
	// overheadBytes is about what it takes to keep track of an entry, and later of its ghost.
	overheadBytes = 384
	// probationShare is the divisor of the limit that gives the length of the small queue.
	probationShare = 10
	maxCredit      = 3
)

// A policy decides which entries stay.
type policy[Key comparable] struct {
	limit           int64
	probation, main queue[Key]
	// ghosts are the keys that left probation unused, as many as would fill the cache.
	ghosts   map[Key]struct{}
	departed queue[Key]
}

// admit adds an entry and makes room for it, unless it would crowd out all others on probation.
func (p *policy[Key]) admit(entries map[Key]*Entry, key Key, entry *Entry) {
	added := item[Key]{key, int64(cap(entry.data)) + overheadBytes}
	if added.bytes > p.limit/4 {
		return
	}
	_, returned := p.ghosts[key]
	for p.probation.bytes+p.main.bytes+added.bytes > p.limit {
		p.turn(entries)
	}
	entry.users.Add(1)
	entries[key] = entry
	if returned {
		p.main.push(added)
	} else {
		p.probation.push(added)
	}
}

// turn takes the oldest entry of one queue, and evicts it unless it has been used since its last turn.
func (p *policy[Key]) turn(entries map[Key]*Entry) {
	from := &p.main
	if p.probation.bytes >= p.limit/probationShare || p.main.bytes == 0 {
		from = &p.probation
	}
	oldest := from.pop()
	entry := entries[oldest.key]
	if entry.credit > 0 {
		entry.credit--
		p.main.push(oldest)
		return
	}
	delete(entries, oldest.key)
	entry.Release()
	if from == &p.probation {
		p.ghosts[oldest.key] = struct{}{}
		for p.departed.push(oldest); p.departed.bytes > p.limit; {
			delete(p.ghosts, p.departed.pop().key)
		}
	}
}

type item[Key any] struct {
	key   Key
	bytes int64
}

type queue[Key any] struct {
	items []item[Key]
	bytes int64
}

func (q *queue[Key]) push(last item[Key]) {
	q.items, q.bytes = append(q.items, last), q.bytes+last.bytes
}

func (q *queue[Key]) pop() item[Key] {
	first := q.items[0]
	q.items, q.bytes = q.items[1:], q.bytes-first.bytes
	return first
}
