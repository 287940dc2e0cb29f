package tests

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// The checker's work can double with each open write, so clients move on to fresh
// keys at either of these bounds. They do not wait for each other to do so: one
// side of a partition must go on while the other is stuck.
const (
	maxRoundOperations = 300
	maxRoundOpenWrites = 4
)

// A round is the history of a few keys that no other round uses.
type round struct {
	number     int
	history    []porcupine.Operation
	openWrites int
	// latest is a good guess for If-Match.
	latest contents
}

// A habit is how one client behaves. The patient ones learn the outcome of
// requests that span a failover. The hasty ones keep new requests coming, and
// those that only read are never held up by a write that cannot commit.
type habit struct {
	verbs   []verb
	timeout time.Duration
}

var habits = []habit{
	{allVerbs, 8 * time.Second},
	{allVerbs, time.Second},
	{allVerbs, 250 * time.Millisecond},
	{readVerbs, 250 * time.Millisecond},
}

// A recorder runs a client of each habit against each gateway, and keeps what they saw.
type recorder struct {
	t     testing.TB
	began time.Time

	mu       sync.Mutex
	gateways []client
	rounds   []*round
	numbered int
}

func newRecorder(t testing.TB, gateways []*server) *recorder {
	r := &recorder{t: t, began: time.Now()}
	r.use(gateways)
	return r
}

func (r *recorder) now() int64 { return int64(time.Since(r.began)) }

// use tells the clients where the gateways are now.
func (r *recorder) use(gateways []*server) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.gateways = nil
	for _, gateway := range gateways {
		r.gateways = append(r.gateways, gateway.client())
	}
}

func (r *recorder) current() *round {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.rounds) > 0 {
		if last := r.rounds[len(r.rounds)-1]; len(last.history) < maxRoundOperations && last.openWrites < maxRoundOpenWrites {
			return last
		}
	}
	r.rounds = append(r.rounds, &round{number: r.numbered})
	r.numbered++
	return r.rounds[len(r.rounds)-1]
}

// start runs the clients until stop, which lets their last requests end.
func (r *recorder) start(random *rand.Rand) (stop func() []*round) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var clients sync.WaitGroup
	r.t.Cleanup(clients.Wait)
	for id := range len(r.gateways) * len(habits) {
		random := rand.New(rand.NewPCG(random.Uint64(), 0))
		clients.Go(func() { r.work(ctx, id, random) })
	}
	return func() (rounds []*round) {
		cancel()
		clients.Wait()
		rounds, r.rounds = r.rounds, nil
		return rounds
	}
}

func (r *recorder) work(ctx context.Context, id int, random *rand.Rand) {
	verbs := habits[id%len(habits)].verbs
	for ctx.Err() == nil {
		in := r.current()
		request, body := r.invent(in, pick(random, verbs), random)
		if r.record(in, id, request, body) == unknown {
			// A dead gateway refuses at once, which would fill rounds with nothing else.
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func (r *recorder) invent(in *round, v verb, random *rand.Rand) (q request, body []byte) {
	q = request{verb: v, key: random.IntN(keysPerRound)}
	if !v.reads() && v != verbDelete {
		// Up to 1 KiB lives in the catalog, and more in a blob.
		body = seeded.Bytes(random.Uint64(), pick(random, []int{16, 1 << 10, 2 << 10, 70 << 10}))
		q.etag = etagOf(body)
	}
	if v == verbReplace {
		r.mu.Lock()
		defer r.mu.Unlock()
		q.ifMatch = cmp.Or(in.latest[q.key], etagOf(nil))
	}
	return q, body
}

// record makes a request as one of the clients, and adds it to a round.
func (r *recorder) record(in *round, id int, q request, body []byte) outcome {
	r.mu.Lock()
	gateway := r.gateways[id/len(habits)]
	r.mu.Unlock()
	ctx, cancel := context.WithTimeout(r.t.Context(), habits[id%len(habits)].timeout)
	defer cancel()

	called := r.now()
	a, err := gateway.ask(ctx, fmt.Sprintf("round%d/", in.number), q, body)
	op := porcupine.Operation{ClientId: id, Input: q, Call: called, Output: a, Return: r.now()}
	if err != nil {
		r.t.Error(err)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case a.outcome == unknown && q.verb.reads():
		return unknown // It changed nothing, and says nothing.
	case a.outcome == unknown:
		// It gets a line of its own in the drawing, as its client goes on without it.
		op.ClientId, op.Return = len(r.gateways)*len(habits)+in.openWrites, math.MaxInt64
		in.openWrites++
	case a.outcome == succeeded && !q.verb.reads():
		in.latest[q.key] = q.etag
	}
	in.history = append(in.history, op)
	return a.outcome
}
