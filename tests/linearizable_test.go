//go:build linux

package tests

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// clusterLifetime bounds what a long run holds in logs and on disk.
const clusterLifetime = 5 * time.Minute

// FLATSTORE_TEST_DURATION=1h goes on after every mishap has come once.
func TestHistoriesAreLinearizableUnderFaults(t *testing.T) {
	t.Parallel()
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("FLATSTORE_TEST_DURATION"), "0"))
	must(t, err)
	random, end := seeded.Rand(t), time.Now().Add(duration)
	for again := true; again; {
		again = t.Run("cluster", func(t *testing.T) {
			torment(t, random, min(time.Until(end), clusterLifetime))
		}) && time.Now().Before(end)
	}
}

// A tally counts what the histories held.
type tally struct {
	episodes, operations, openWrites int
	// amidFaults counts successes that both began and ended during a fault.
	amidFaults map[verb]int
}

// counts guards against a cluster that refuses everything, which is linearizable too.
func (t *tally) counts() bool {
	return !slices.ContainsFunc(allVerbs, func(v verb) bool { return t.amidFaults[v] < 2*t.episodes })
}

// An ordeal is one cluster's series of episodes.
type ordeal struct {
	t        testing.TB
	cluster  splittable
	recorder *recorder
	tally    tally
}

func torment(t testing.TB, random *rand.Rand, duration time.Duration, gatewayFlags ...string) {
	end, c := time.Now().Add(duration), startSplittable(t, gatewayFlags...)
	o := &ordeal{t, c, newRecorder(t, c.gateways), tally{amidFaults: map[verb]int{}}}
	for _, pair := range deal(random) {
		o.episode(pair, random)
	}
	// A slow machine gets more time to make the run count.
	limit := time.Now().Add(patience)
	for pairs := deal(random); time.Now().Before(end) || !o.tally.counts() && time.Now().Before(limit); {
		o.episode(pairs[0], random)
		pairs = pairs[1:]
		if len(pairs) == 0 {
			pairs = deal(random)
		}
	}
	t.Logf("%+v", o.tally)
	if !o.tally.counts() {
		t.Error("too few requests succeeded during faults for the run to count")
	}
	c.settle(len(c.tractservers))
	c.expectClean()
}

// episode lets clients work before, during and after two mishaps, and checks what they saw.
func (o *ordeal) episode(pair [2]mishap, random *rand.Rand) {
	// These pauses are the schedule: they wait for nothing.
	pause := func(least, most time.Duration) {
		time.Sleep(least + time.Duration(random.Int64N(int64(most-least))))
	}
	s := o.cluster.drawScene(o.recorder, random)
	stop := o.recorder.start(random)
	pause(50*time.Millisecond, 150*time.Millisecond)
	o.t.Logf("%v: %s; %s", time.Duration(o.recorder.now()).Round(time.Millisecond), pair[0].name, pair[1].name)

	healOther := pair[1].cause(s)
	from := o.recorder.now()
	pause(0, 200*time.Millisecond)
	healMetaservers := pair[0].cause(s)
	pause(200*time.Millisecond, 1500*time.Millisecond)
	healOther()
	pause(700*time.Millisecond, 1700*time.Millisecond)
	until := o.recorder.now()
	healMetaservers()
	pause(200*time.Millisecond, 400*time.Millisecond)

	for _, round := range stop() {
		o.readBack(round)
		must(o.t, checkHistory(round.history, os.TempDir()))
		o.tally.add(round, from, until)
	}
	o.tally.episodes++
	o.expectAllRunning()
	o.emptyBucket()
}

// readBack ends a round with reads, so that the loss of its last writes shows.
func (o *ordeal) readBack(in *round) {
	reads := []request{{verb: verbList}}
	for key := range keysPerRound {
		reads = append(reads, request{verb: verbGet, key: key})
	}
	for i, read := range reads {
		patientClient := i % len(o.cluster.gateways) * len(habits)
		eventually(o.t, "reads work again", func() bool { return o.recorder.record(in, patientClient, read, nil) != unknown })
	}
}

func (t *tally) add(in *round, from, until int64) {
	t.operations += len(in.history)
	t.openWrites += in.openWrites
	for _, op := range in.history {
		if op.Call > from && op.Return < until && op.Output.(answer).outcome == succeeded {
			t.amidFaults[op.Input.(request).verb]++
		}
	}
}

// expectAllRunning notices a server that gave up, which the others would cover for.
func (o *ordeal) expectAllRunning() {
	for _, m := range slices.Concat(o.cluster.metaservers, o.cluster.tractservers) {
		select {
		case <-m.exited:
			o.t.Fatalf("%v exited", m.args)
		default:
		}
	}
}

func (o *ordeal) emptyBucket() {
	c, ctx := o.cluster.client(), o.t.Context()
	eventually(o.t, "the bucket is empty", func() bool {
		page, err := c.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: aws.String(bucket)})
		if err != nil {
			return false
		}
		for _, object := range page.Contents {
			_ = c.delete(ctx, *object.Key) // The next listing tells.
		}
		return len(page.Contents) == 0
	})
}

func TestAMinorityAnswers503AndNeverStaleData(t *testing.T) {
	t.Parallel()
	c := startSplittable(t)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	majority, minority := c.gateways[0].client(), c.gateways[1].client()
	old, changed := []byte("old"), []byte("changed")
	// Whatever the minority might cache, it has now seen.
	requests := map[string]func() error{
		"PUT": func() error { return minority.put(ctx, "other", old) },
		"GET": func() error { _, err := minority.get(ctx, "key"); return err },
		"HEAD": func() error {
			_, err := minority.HeadObject(ctx, &s3.HeadObjectInput{Bucket: aws.String(bucket), Key: aws.String("key")})
			return err
		},
		"LIST": func() error {
			_, err := minority.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: aws.String(bucket)})
			return err
		},
	}
	must(t, minority.put(ctx, "key", old))
	for _, send := range requests {
		must(t, send())
	}

	leader, _ := c.leader()
	heal := c.isolate(leader.party(), c.gateways[1].party())
	eventually(t, "the majority takes a write", func() bool { return majority.put(ctx, "key", changed) == nil })
	var answers sync.WaitGroup
	for name, send := range requests {
		answers.Go(func() {
			if err := send(); httpStatus(err) != http.StatusServiceUnavailable {
				t.Errorf("%s on the minority's side: want 503, got %v", name, err)
			}
		})
	}
	answers.Wait()
	majority.expect("key", changed)

	heal()
	eventually(t, "the minority is back", func() bool { return requests["HEAD"]() == nil })
	minority.expect("key", changed)
	must(t, minority.put(ctx, "key", []byte("healed")))
	majority.expect("key", []byte("healed"))
	c.settle(len(c.tractservers))
	c.expectClean()
}
