package bucket

import (
	"bytes"
	"context"
	"math"
	"math/bits"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
)

// A cursor is what remains of a sorted run.
type cursor struct {
	// records is empty only at the end of the run.
	records []byte
	// pieces brings the rest of a spilled run.
	pieces <-chan []byte
}

func (c *cursor) refill(ctx context.Context) error {
	if c.pieces == nil {
		return nil
	}
	select {
	case c.records = <-c.pieces:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// A player is a run, with the prefix of its next record, which decides most matches.
type player struct{ prefix, run uint64 }

// A tournament merges runs by a tree of losers. Node n has the children 2n and
// 2n+1, run r is the leaf len(runs)+r, and node 0 holds the winner.
type tournament struct {
	recordBytes int
	runs        []cursor
	nodes       []player
}

func newTournament(recordBytes int, runs []cursor) *tournament {
	t := &tournament{recordBytes: recordBytes, runs: runs, nodes: make([]player, len(runs))}
	t.nodes[0] = t.play(1)
	return t
}

// play fills the tree below a node, and returns who wins there.
func (t *tournament) play(node int) player {
	if node >= len(t.runs) {
		return t.player(uint64(node - len(t.runs)))
	}
	winner, loser := t.play(2*node), t.play(2*node+1)
	if t.before(loser, winner) {
		winner, loser = loser, winner
	}
	t.nodes[node] = loser
	return winner
}

func (t *tournament) player(run uint64) player {
	if records := t.runs[run].records; len(records) > 0 {
		return player{record.Prefix(records[:t.recordBytes]), run}
	}
	return player{math.MaxUint64, run}
}

func (t *tournament) before(a, b player) bool {
	first, second := t.runs[a.run].records, t.runs[b.run].records
	if len(first) == 0 || len(second) == 0 {
		return len(first) > 0
	}
	return bytes.Compare(first[:t.recordBytes], second[:t.recordBytes]) < 0
}

// read fills dst with the next records, of which there must be enough.
func (t *tournament) read(ctx context.Context, dst []byte) error {
	nodes, size := t.nodes, t.recordBytes
	winner := nodes[0]
	for ; len(dst) > 0; dst = dst[size:] {
		run := &t.runs[winner.run]
		copy(dst, run.records[:size])
		run.records = run.records[size:]
		if len(run.records) == 0 {
			if err := run.refill(ctx); err != nil {
				return err
			}
		}
		winner = t.player(winner.run)
		for node := (uint64(len(nodes)) + winner.run) / 2; node > 0; node /= 2 {
			rival := nodes[node]
			// Who wins is a coin toss, so the swap is by a mask and not by a branch.
			_, swap := bits.Sub64(rival.prefix, winner.prefix, 0)
			if rival.prefix == winner.prefix && t.before(rival, winner) {
				swap = 1
			}
			prefixes, runs := (rival.prefix^winner.prefix)&-swap, (rival.run^winner.run)&-swap
			nodes[node] = player{rival.prefix ^ prefixes, rival.run ^ runs}
			winner = player{winner.prefix ^ prefixes, winner.run ^ runs}
		}
	}
	nodes[0] = winner
	return nil
}
