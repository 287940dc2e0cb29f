// Package export is the stream in which a catalog leaves a cluster, and enters one.
// Big-endian:
//
//	| "FLATSTORE CATALOG\n" | frame | frame | … | a frame of no bytes |
//
//	frame  | length: 4 | bytes | CRC32C of all the stream before it: 4 |
//
// Each frame is a record of package codec, which opens with a version. That of the first is the cluster's format.
//
//	the first   1 cluster, 2 incarnation, 3 time
//	the others  1 key (repeated): 1 name, 2 value; 2 counter (repeated): 1 name, 2 amount
package export

import (
	"context"
	"encoding/binary"
	"hash"
	"hash/crc32"
	"io"
	"time"

	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	magic         = "FLATSTORE CATALOG\n"
	formatVersion = 1
	// A frame takes no more records once it has fullFrameBytes. It becomes one commit.
	fullFrameBytes = 1 << 20
	maxFrameBytes  = fullFrameBytes + kv.MaxTxnBytes + 1<<10
)

// A Heading says whose catalog a stream holds.
type Heading struct {
	Cluster     model.ClusterID
	Incarnation model.Incarnation
	Format      model.Format
	// Time is such that every commit that returned before it is in the stream.
	Time time.Time
}

func newSum() hash.Hash32 { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }

type writer struct {
	out io.Writer
	sum hash.Hash32
}

func (w writer) write(pieces ...[]byte) error {
	for _, piece := range pieces {
		if _, err := io.MultiWriter(w.out, w.sum).Write(piece); err != nil {
			return err
		}
	}
	return nil
}

func (w writer) frame(data []byte) error {
	if err := w.write(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data); err != nil {
		return err
	}
	return w.write(w.sum.Sum(nil))
}

// A Source is a store that holds a catalog.
type Source interface {
	kv.Store
	kv.Dumper
}

// Write writes a cluster's catalog, as it is at one instant. It sets the heading's time itself.
func Write(ctx context.Context, out io.Writer, heading Heading, store kv.Dumper) error {
	w, e := writer{out, newSum()}, codec.NewEncoder(byte(heading.Format.Number()))
	e.ID(1, heading.Cluster)
	e.Uint(2, uint64(heading.Incarnation))
	e.Time(3, time.Now())
	if err := w.write([]byte(magic)); err != nil {
		return err
	}
	if err := w.frame(e.Record()); err != nil {
		return err
	}
	e = codec.NewEncoder(formatVersion)
	err := store.Dump(ctx, func(r kv.Record) error {
		switch {
		case r.Counter:
			e.Group(2, func() { e.Bytes(1, r.Key); e.Int(2, r.Amount) })
		case catalog.Portable(r.Key):
			e.Group(1, func() { e.Bytes(1, r.Key); e.Bytes(2, r.Value) })
		}
		full := e.Record()
		if len(full) < fullFrameBytes {
			return nil
		}
		e = codec.NewEncoder(formatVersion)
		return w.frame(full)
	})
	if err == nil {
		err = w.frame(e.Record())
	}
	if err != nil {
		return err
	}
	return w.frame(nil)
}
