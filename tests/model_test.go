package tests

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

const keysPerRound = 3

// contents has the ETag of each key, or "" for none. No two PUTs send the same
// bytes, so an ETag names the PUT that wrote it.
type contents [keysPerRound]string

type verb string

const (
	verbGet     verb = "GET"
	verbList    verb = "LIST"
	verbPut     verb = "PUT"
	verbCreate  verb = "PUT If-None-Match"
	verbReplace verb = "PUT If-Match"
	verbDelete  verb = "DELETE"
)

var (
	readVerbs = []verb{verbGet, verbList}
	allVerbs  = []verb{verbGet, verbList, verbPut, verbCreate, verbReplace, verbDelete}
)

func (v verb) reads() bool { return slices.Contains(readVerbs, v) }

type request struct {
	verb verb
	key  int
	// etag is what a write leaves at the key, and ifMatch is what verbReplace must find there.
	etag, ifMatch string
}

type outcome string

const (
	succeeded outcome = "ok"
	noSuchKey outcome = "404"
	refused   outcome = "412"
	// unknown is a 5xx, or no answer. Such a write stays open: it may take effect
	// at any later time, which includes after the end of the history.
	unknown outcome = "unknown"
)

type answer struct {
	outcome outcome
	// seen is what a read returned. A GET fills in only its own key.
	seen contents
}

// apply is S3 with one client at a time.
func (c contents) apply(r request) (contents, answer) {
	current, a := c[r.key], answer{outcome: succeeded}
	switch {
	case r.verb == verbList:
		a.seen = c
	case current == "" && (r.verb == verbGet || r.verb == verbReplace):
		a.outcome = noSuchKey
	case r.verb == verbGet:
		a.seen[r.key] = current
	case r.verb == verbCreate && current != "", r.verb == verbReplace && current != r.ifMatch:
		a.outcome = refused
	default:
		c[r.key] = r.etag
	}
	return c, a
}

// s3Model is not partitioned by key, because a LIST sees all keys at one instant.
func s3Model() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return contents{} },
		Step: func(state, input, output any) (bool, any) {
			next, want := state.(contents).apply(input.(request))
			got := output.(answer)
			return got == want || got.outcome == unknown, next
		},
		DescribeState: func(state any) string { return fmt.Sprintf("%.6q", state) },
		DescribeOperation: func(input, output any) string {
			r, a := input.(request), output.(answer)
			if r.verb.reads() {
				return fmt.Sprintf("%s %d: %s %.6q", r.verb, r.key, a.outcome, a.seen)
			}
			return fmt.Sprintf("%s %.6s %d=%.6q: %s", r.verb, r.ifMatch, r.key, r.etag, a.outcome)
		},
	}
}

var errNotLinearizable = errors.New("the history is not linearizable")

// checkHistory draws a history that it cannot prove linearizable, into a file in dir.
func checkHistory(history []porcupine.Operation, dir string) error {
	verdict, info := porcupine.CheckOperationsVerbose(s3Model(), history, patience)
	if verdict == porcupine.Ok {
		return nil
	}
	failure := errNotLinearizable
	if verdict == porcupine.Unknown {
		failure = fmt.Errorf("the checker reached no verdict in %v", patience)
	}
	file, err := os.CreateTemp(dir, "flatstore-history-*.html")
	if err != nil {
		return errors.Join(failure, err)
	}
	return errors.Join(fmt.Errorf("%w: see %s", failure, file.Name()), porcupine.Visualize(s3Model(), info, file), file.Close())
}

// plantStaleRead has one read return a value that was overwritten before the read began.
func plantStaleRead(history []porcupine.Operation, read verb) (planted []porcupine.Operation, found bool) {
	lastWrite := func(key int, before int64) (porcupine.Operation, bool) {
		for _, op := range slices.Backward(history) {
			r := op.Input.(request)
			if r.key == key && r.etag != "" && op.Output.(answer).outcome == succeeded && op.Return < before {
				return op, true
			}
		}
		return porcupine.Operation{}, false
	}
	for i, op := range slices.Backward(history) {
		r, a := op.Input.(request), op.Output.(answer)
		newer, _ := lastWrite(r.key, op.Call)
		if older, found := lastWrite(r.key, newer.Call); found && r.verb == read && a.outcome == succeeded {
			a.seen[r.key] = older.Input.(request).etag
			planted = slices.Clone(history)
			planted[i].Output = a
			return planted, true
		}
	}
	return nil, false
}

func TestAPlantedStaleReadFailsTheCheck(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 2})
	c.withBucket()
	r := newRecorder(t, c.gateways)
	stop := r.start(seeded.Rand(t))
	eventually(t, "a round is full", func() bool { return r.current().number > 0 })
	history := stop()[0].history
	must(t, checkHistory(history, os.TempDir()))

	for _, read := range readVerbs {
		planted, found := plantStaleRead(history, read)
		if !found {
			t.Fatalf("no %s follows two writes", read)
		}
		dir := t.TempDir()
		if err := checkHistory(planted, dir); !errors.Is(err, errNotLinearizable) {
			t.Errorf("a stale %s: %v", read, err)
		}
		if drawings, err := os.ReadDir(dir); len(drawings) != 1 {
			t.Errorf("a stale %s left %d drawings: %v", read, len(drawings), err)
		}
	}
}
