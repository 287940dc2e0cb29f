package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

var errWrongAnswer = errors.New("wrong answer")

// A value stands for an object's bytes. The zero value is "no such key".
type value struct {
	seed uint64
	size int
}

func (v value) bytes() []byte { return seeded.Bytes(v.seed, v.size) }

// A writer changes keys of its own, and remembers what each may hold.
type writer struct {
	name   string
	random *rand.Rand
	// allowed is a key's last acknowledged value, then those of later writes that got no answer.
	allowed map[string][]value
	keys    []string
	// unverified are the keys written since they were last read.
	unverified map[string]bool
	attempts   []attempt
}

// An attempt is a write. Its time is zero unless it was acknowledged.
type attempt struct {
	key          string
	value        value
	acknowledged time.Time
}

// A load is writers of puts, multipart uploads, copies and deletes, who also read back.
type load struct {
	t            testing.TB
	writers      []*writer
	acknowledged atomic.Int64
	failed       atomic.Bool
	// longest is the time that the slowest write took.
	longest atomic.Int64
}

func newLoad(t testing.TB, writers int) *load {
	l, seed := &load{t: t}, seeded.Seed(t)
	for i := range writers {
		l.writers = append(l.writers, &writer{
			name: fmt.Sprint("w", i), random: rand.New(rand.NewPCG(seed, uint64(i))),
			allowed: map[string][]value{}, unverified: map[string]bool{},
		})
	}
	return l
}

// start runs each writer until its first error, or until finish, which returns those errors.
func (l *load) start(clients ...client) (finish func() []error) {
	var (
		running  sync.WaitGroup
		stopping atomic.Bool
		errs     = make(chan error, len(l.writers))
	)
	l.failed.Store(false)
	for i, w := range l.writers {
		running.Go(func() {
			for !stopping.Load() {
				began := time.Now()
				if err := w.step(l.t.Context(), clients[i%len(clients)]); err != nil {
					errs <- err
					l.failed.Store(true)
					return
				}
				l.acknowledged.Add(1)
				for took, most := int64(time.Since(began)), l.longest.Load(); took > most; most = l.longest.Load() {
					l.longest.CompareAndSwap(most, took)
				}
			}
		})
	}
	return func() (all []error) {
		stopping.Store(true)
		running.Wait()
		for range len(errs) {
			all = append(all, <-errs)
		}
		return all
	}
}

// advance waits for so many more writes, unless one fails first.
func (l *load) advance(writes int64) {
	l.t.Helper()
	target := l.acknowledged.Load() + writes
	eventually(l.t, "there is load", func() bool { return l.acknowledged.Load() >= target || l.failed.Load() })
}

func (w *writer) step(ctx context.Context, c client) error {
	key, next := fmt.Sprintf("%s/%d", w.name, len(w.keys)), w.randomValue()
	if len(w.keys) > 0 && w.random.IntN(2) == 0 {
		key = w.keys[w.random.IntN(len(w.keys))]
	} else {
		w.keys, w.allowed[key] = append(w.keys, key), []value{{}}
	}
	if earlier := w.keys[w.random.IntN(len(w.keys))]; w.random.IntN(4) == 0 && len(w.allowed[earlier]) == 1 {
		if err := w.verify(ctx, c, earlier); err != nil {
			return err
		}
	}
	source := w.keys[w.random.IntN(len(w.keys))]
	var err error
	switch kind := w.random.IntN(10); {
	case kind == 0:
		next, err = value{}, c.delete(ctx, key)
	case kind == 1 && source != key && len(w.allowed[source]) == 1 && w.allowed[source][0] != value{}:
		next = w.allowed[source][0]
		_, err = c.CopyObject(ctx, &s3.CopyObjectInput{Bucket: aws.String(bucket), Key: &key, CopySource: aws.String(bucket + "/" + source)})
	case kind == 2:
		err = c.putInParts(ctx, key, next.bytes())
	default:
		err = c.put(ctx, key, next.bytes())
	}
	w.unverified[key], w.attempts = true, append(w.attempts, attempt{key: key, value: next})
	if err != nil {
		w.allowed[key] = append(w.allowed[key], next)
		return fmt.Errorf("write %s: %w", key, err)
	}
	w.allowed[key], w.attempts[len(w.attempts)-1].acknowledged = []value{next}, time.Now()
	return nil
}

// rewind lets the writes that were not acknowledged before a time be undone. It returns how many must stay.
func (l *load) rewind(cutOff time.Time) (kept int) {
	for _, w := range l.writers {
		for _, key := range w.keys {
			w.allowed[key] = []value{{}}
		}
		for _, a := range w.attempts {
			if !a.acknowledged.IsZero() && a.acknowledged.Before(cutOff) {
				w.allowed[a.key], kept = nil, kept+1
			}
			w.allowed[a.key] = append(w.allowed[a.key], a.value)
		}
	}
	return kept
}

// randomValue is mostly small, sometimes inline, and now and then more than a tract.
func (w *writer) randomValue() value {
	size := w.random.IntN(1 << (8 + w.random.IntN(11)))
	if w.random.IntN(100) == 0 {
		size += 8 << 20
	}
	return value{seed: w.random.Uint64() | 1, size: size}
}

func (c client) putInParts(ctx context.Context, key string, data []byte) error {
	upload, err := c.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: aws.String(bucket), Key: &key})
	if err != nil {
		return err
	}
	var parts []types.CompletedPart
	for at := 0; at == 0 || at < len(data); at += 5 << 20 {
		number := aws.Int32(int32(len(parts) + 1))
		part, err := c.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: upload.Bucket, Key: &key, UploadId: upload.UploadId, PartNumber: number,
			Body: bytes.NewReader(data[at:min(at+5<<20, len(data))]),
		})
		if err != nil {
			return err
		}
		parts = append(parts, types.CompletedPart{PartNumber: number, ETag: part.ETag})
	}
	_, err = c.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: upload.Bucket, Key: &key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	return err
}

// verifyRecent reads the keys written since they were last read. The load must not be running.
func (l *load) verifyRecent(c client) {
	l.t.Helper()
	var readers sync.WaitGroup
	for _, w := range l.writers {
		readers.Go(func() {
			for key := range w.unverified {
				if err := w.verify(l.t.Context(), c, key); err != nil {
					l.t.Error(err)
					return
				}
			}
			clear(w.unverified)
		})
	}
	readers.Wait()
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// verifyAll reads every key that was ever written.
func (l *load) verifyAll(c client) {
	l.t.Helper()
	for _, w := range l.writers {
		for _, key := range w.keys {
			w.unverified[key] = true
		}
	}
	l.verifyRecent(c)
}

func (w *writer) verify(ctx context.Context, c client, key string) error {
	got, err := c.get(ctx, key)
	absent := errorCode(err) == "NoSuchKey"
	if err != nil && !absent {
		return fmt.Errorf("GET %s: %w", key, err)
	}
	for _, candidate := range w.allowed[key] {
		if absent == (candidate == value{}) && bytes.Equal(got, candidate.bytes()) {
			// What has been seen must stay.
			w.allowed[key] = []value{candidate}
			return nil
		}
	}
	return fmt.Errorf("%w: GET %s: %d bytes, absent: %v, which is none of %v", errWrongAnswer, key, len(got), absent, w.allowed[key])
}
