package md5x2

import (
	"crypto/md5"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestTwoAtOnceGiveWhatEachWouldAlone(t *testing.T) {
	random, data := seeded.Rand(t), seeded.Bytes(1, 4096)
	for range 200 {
		first, second, firstAlone, secondAlone := md5.New(), md5.New(), md5.New(), md5.New()
		for range 4 {
			unit := []int{1, 64, 64}[random.IntN(3)]
			p, q := data[random.IntN(64):][:unit*random.IntN(60)], data[random.IntN(64):][:unit*random.IntN(60)]
			writeBoth(first, second, p, q)
			firstAlone.Write(p)
			secondAlone.Write(q)
		}
		if string(first.Sum(second.Sum(nil))) != string(firstAlone.Sum(secondAlone.Sum(nil))) {
			t.Fatal("the sums differ")
		}
	}
}

func TestStreamsThatShareAPoolKeepTheirOrder(t *testing.T) {
	pool, seed := NewPool(4), seeded.Seed(t)
	var streams sync.WaitGroup
	for stream := range uint64(9) {
		streams.Go(func() {
			random, data, digest := rand.New(rand.NewPCG(seed, stream)), seeded.Bytes(stream, 1<<20+int(stream)), pool.New()
			var done sync.WaitGroup
			for rest := data; len(rest) > 0; {
				piece := rest[:min(len(rest), 64*random.IntN(200))]
				rest = rest[len(piece):]
				if random.IntN(20) == 0 {
					_, _ = digest.Write(piece) // It cannot fail.
				} else {
					digest.Add(piece, &done)
				}
			}
			if digest.Sum() != md5.Sum(data) {
				t.Errorf("stream %d has the wrong sum", stream)
			}
		})
	}
	streams.Wait()
}

func BenchmarkPair(b *testing.B) {
	data, first, second := make([]byte, 256<<10), md5.New(), md5.New()
	b.SetBytes(int64(2 * len(data)))
	for b.Loop() {
		writeBoth(first, second, data, data)
	}
}
