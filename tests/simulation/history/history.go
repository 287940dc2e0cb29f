// Package history is the model of what clients were told. It decides whether a read could be right.
//
// Each key is a register, and each write has a value of its own. A write that has begun may be
// seen, unless it is refused. It may no longer be seen once something that began after it had
// taken effect has shown another value: a later write that was acknowledged, or a read. A write
// that got no answer may take effect at any later time, or never.
//
// Every history that this refuses is not linearizable. It judges each read as it ends.
package history

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
)

// A Value names an object's bytes. The zero value is the absence of an object.
type Value struct {
	ID   uint64
	Size int
}

func (v Value) String() string {
	if v == (Value{}) {
		return "nothing"
	}
	return fmt.Sprintf("value %d of %d bytes", v.ID, v.Size)
}

// A step orders the beginnings and ends of requests. The simulated clock cannot, since it often stands still.
type step uint64

const never step = math.MaxUint64

// A History is safe for concurrent use.
type History struct {
	mu   sync.Mutex
	now  step
	keys map[string][]*Write
	// restored is when the catalog last went back in time. Requests from before then prove nothing of the present.
	restored step
}

// New returns the history of a store that is empty.
func New() *History { return &History{keys: map[string][]*Write{}} }

// A Write is a request that may change a key.
type Write struct {
	history *History
	key     string
	value   Value
	refused bool
	// It took effect by applied, and had been replaced by replaced.
	began, applied, replaced step
	beganAt, replacedAt      time.Time
}

func (h *History) tick() step {
	h.now++
	return h.now
}

// writesOf begins a key's history with its absence.
func (h *History) writesOf(key string) []*Write {
	if h.keys[key] == nil {
		h.keys[key] = []*Write{{history: h, key: key, replaced: never}}
	}
	return h.keys[key]
}

// BeginWrite must be called before the request is sent. If the outcome is unknown, nothing need follow.
func (h *History) BeginWrite(key string, value Value) *Write {
	h.mu.Lock()
	defer h.mu.Unlock()
	w := &Write{history: h, key: key, value: value, began: h.tick(), applied: never, replaced: never, beganAt: time.Now()}
	h.keys[key] = append(h.writesOf(key), w)
	return w
}

// BeginCreate is BeginWrite for a key that only the answer names, such as a new version. Call acknowledged with that key.
func (h *History) BeginCreate(value Value) (acknowledged func(key string)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	w := &Write{history: h, value: value, began: h.tick(), applied: never, replaced: never, beganAt: time.Now()}
	return func(key string) {
		h.mu.Lock()
		w.key, h.keys[key] = key, append(h.writesOf(key), w)
		h.mu.Unlock()
		w.Acknowledged()
	}
}

// Acknowledged says that the store has promised the write.
func (w *Write) Acknowledged() {
	h := w.history
	h.mu.Lock()
	defer h.mu.Unlock()
	w.applied = min(w.applied, h.tick())
	h.replaceAllBut(w.key, []*Write{w}, w.began)
}

// Refused says that the store has promised that the write has had no effect. It is an error if a read has seen it.
func (w *Write) Refused() error {
	w.history.mu.Lock()
	defer w.history.mu.Unlock()
	w.refused = true
	if w.applied != never {
		return fmt.Errorf("%s: the write of %v was refused, and had been read", w.key, w.value)
	}
	return nil
}

// replaceAllBut notes that a request has shown one of some writes to stand, at a moment after it began.
func (h *History) replaceAllBut(key string, standing []*Write, began step) {
	if began < h.restored {
		return
	}
	for _, w := range h.keys[key] {
		if w.applied < began && w.replaced == never && !slices.Contains(standing, w) {
			w.replaced, w.replacedAt = h.now, time.Now()
		}
	}
}

// A Read is a request that shows one key or many.
type Read struct {
	history *History
	began   step
}

// BeginRead must be called before the request is sent.
func (h *History) BeginRead() Read {
	h.mu.Lock()
	defer h.mu.Unlock()
	return Read{h, h.tick()}
}

// Saw returns an error unless the key may have had that value during the read.
func (r Read) Saw(key string, value Value) error {
	return r.saw(key, value.String(), func(v Value) bool { return v == value })
}

// SawSize is Saw for a listing, which shows only that there is an object of a size.
func (r Read) SawSize(key string, size int) error {
	return r.saw(key, fmt.Sprintf("an object of %d bytes", size), func(v Value) bool { return v.ID != 0 && v.Size == size })
}

func (r Read) saw(key, description string, matches func(Value) bool) error {
	h := r.history
	h.mu.Lock()
	defer h.mu.Unlock()
	ended := h.tick()
	var candidates []*Write
	for _, w := range h.writesOf(key) {
		if matches(w.value) && !w.refused && w.replaced > r.began {
			candidates = append(candidates, w)
		}
	}
	if len(candidates) == 0 {
		return fmt.Errorf("%s: a read that began at step %d saw %s, which cannot be:\n%s", key, r.began, description, h.describe(key))
	}
	if len(candidates) == 1 {
		candidates[0].applied = min(candidates[0].applied, ended)
	}
	h.replaceAllBut(key, candidates, r.began)
	return nil
}

// Restored says that the catalog has gone back to some moment at or after cutOff.
func (h *History) Restored(cutOff time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.restored = h.tick()
	for _, writes := range h.keys {
		for _, w := range writes {
			if !w.replacedAt.Before(cutOff) {
				w.replaced, w.replacedAt = never, time.Time{}
			}
		}
	}
}

// Keys returns, in order, all that have been written or read.
func (h *History) Keys() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Sorted(maps.Keys(h.keys))
}

// Likely returns the value that a key was last known to have.
func (h *History) Likely(key string) Value {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, w := range slices.Backward(h.keys[key]) {
		if w.applied != never && w.replaced == never {
			return w.value
		}
	}
	return Value{}
}

func (h *History) describe(key string) string {
	var text strings.Builder
	for _, w := range h.keys[key] {
		fmt.Fprintf(&text, "  %v: begun at step %d (%s)", w.value, w.began, w.beganAt.Format("15:04:05.000"))
		switch {
		case w.refused:
			text.WriteString(", refused")
		case w.applied == never:
			text.WriteString(", no answer")
		default:
			fmt.Fprintf(&text, ", in effect by step %d", w.applied)
		}
		if w.replaced != never {
			fmt.Fprintf(&text, ", replaced by step %d", w.replaced)
		}
		text.WriteString("\n")
	}
	return text.String()
}
