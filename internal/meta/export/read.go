package export

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A Reader checks a stream as it reads it. Its errors wrap base.ErrCorrupt if the
// stream is damaged or cut short, and base.ErrNewerFormat if a later release wrote it.
type Reader struct {
	Heading
	in     io.Reader
	sum    hash.Hash32
	offset int64
}

// NewReader reads the heading.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: in, sum: newSum()}
	start, err := r.take(len(magic))
	if errors.Is(err, base.ErrCorrupt) || (err == nil && string(start) != magic) {
		return nil, fmt.Errorf("it is not what `flatstore catalog export` writes, or was compressed or converted as text since: %w", base.ErrCorrupt)
	} else if err != nil {
		return nil, err
	}
	frame, err := r.frame()
	if err != nil {
		return nil, err
	}
	d := codec.NewDecoder(frame, byte(model.NewestFormat))
	for d.Next() {
		switch d.Field() {
		case 1:
			r.Cluster, r.Format = d.ID(), model.Format(frame[0])
		case 2:
			r.Incarnation = model.Incarnation(d.Uint())
		case 3:
			r.Time = d.Time()
		default:
			d.Unknown()
		}
	}
	return r, d.Err()
}

// take reads length bytes. It grows its buffer as they arrive, so a corrupt
// length cannot cause a huge allocation.
func (r *Reader) take(length int) ([]byte, error) {
	var data bytes.Buffer
	n, err := io.CopyN(&data, r.in, int64(length))
	r.offset += n
	if errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("the export is cut short at byte %d: %w", r.offset, base.ErrCorrupt)
	}
	r.sum.Write(data.Bytes())
	return data.Bytes(), err
}

func (r *Reader) frame() ([]byte, error) {
	header, err := r.take(4)
	if err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(header)
	if length > maxFrameBytes {
		return nil, fmt.Errorf("the export has a bad length before byte %d: %w", r.offset, base.ErrCorrupt)
	}
	data, err := r.take(int(length))
	if err != nil {
		return nil, err
	}
	want := r.sum.Sum(nil)
	stored, err := r.take(len(want))
	if err == nil && !bytes.Equal(stored, want) {
		err = fmt.Errorf("the export fails its checksum before byte %d: %w", r.offset, base.ErrCorrupt)
	}
	return data, err
}

// Verify reads the rest of the stream.
func (r *Reader) Verify() error { return r.each(func(*kv.Txn) error { return nil }) }

// Load commits the rest of the stream to a store that has no catalog. After an error, part of it may be there.
func (r *Reader) Load(ctx context.Context, store kv.Store) error {
	return r.each(func(txn *kv.Txn) error {
		base, err := store.Read(ctx, kv.Query{})
		if err == nil {
			txn.Base = base.Revision
			_, err = store.Commit(ctx, txn)
		}
		return err
	})
}

func (r *Reader) each(visit func(*kv.Txn) error) error {
	for {
		frame, err := r.frame()
		if err != nil {
			return err
		}
		if len(frame) == 0 {
			return r.end()
		}
		txn, err := decodeFrame(frame)
		if err != nil {
			return fmt.Errorf("the export, before byte %d: %w", r.offset, err)
		}
		if err := visit(txn); err != nil {
			return err
		}
	}
}

func (r *Reader) end() error {
	n, err := io.ReadFull(r.in, make([]byte, 1))
	switch {
	case n > 0:
		return fmt.Errorf("something follows the export, at byte %d: %w", r.offset, base.ErrCorrupt)
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

func decodeFrame(frame []byte) (*kv.Txn, error) {
	txn, d := kv.NewTxn(0), codec.NewDecoder(frame, formatVersion)
	for d.Next() {
		record := kv.Record{Counter: d.Field() == 2}
		if !record.Counter && d.Field() != 1 {
			d.Unknown()
			break
		}
		d.Group(func() {
			switch field := d.Field(); {
			case field == 1:
				record.Key = d.Bytes()
			case field == 2 && record.Counter:
				record.Amount = d.Int()
			case field == 2:
				record.Value = d.Bytes()
			default:
				d.Unknown()
			}
		})
		switch {
		case record.Counter:
			txn.Add(record.Key, record.Amount)
		case catalog.Portable(record.Key):
			txn.Put(record.Key, record.Value)
		case d.Err() == nil:
			return nil, fmt.Errorf("it has a key that is not the catalog's: %w", base.ErrCorrupt)
		}
	}
	return txn, d.Err()
}
