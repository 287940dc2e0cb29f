package mutable

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	metadataFormat = 1
	// maxOutcomes is how many operations a metadata tract keeps the outcomes of.
	maxOutcomes  = 1024
	outcomeBytes = 16
)

// metadata is the contents of tract -1. It is a record of package codec:
//
//	1 sequence, 2 life, 3 live, 4 table, 5 size, 6 | id: 8 | value: 8 | … for each outcome
type metadata struct {
	wire.BlobState
	// recent has the last operations that were applied, the oldest first.
	recent []outcome
}

type outcome struct{ id, value uint64 }

// apply carries out an operation. For one that was applied before, it returns the first outcome. The version
// is the metadata row's.
func (m *metadata) apply(op wire.BlobOp, version tlt.Epoch) (verdict wire.Verdict, value uint64) {
	if op.Kind == wire.StatBlob {
		return wire.Applied, 0
	}
	if i := slices.IndexFunc(m.recent, func(o outcome) bool { return o.id == op.ID }); i >= 0 {
		return wire.Applied, m.recent[i].value
	}
	value = uint64(m.Size)
	switch {
	case op.Since < m.Sequence-uint64(len(m.recent)):
		return wire.Forgotten, 0
	case op.Kind == wire.CreateBlob && m.Live:
		return wire.BlobExists, 0
	case op.Kind == wire.CreateBlob:
		// Starting from the row's version keeps the number of a life from being reused, even if every copy of the metadata was lost.
		m.Life, m.Live, m.Table, m.Size = max(m.Life+1, model.Life(version)), true, op.Table, 0
		value = uint64(m.Life)
	case !m.Live || op.Life != m.Life:
		return wire.NoBlob, 0
	case op.Kind == wire.DeleteBlob:
		m.Live = false
	case op.Bytes < 0 || op.Bytes > model.MaxBlobBytes-m.Size:
		return wire.TooLong, 0
	default:
		m.Size += op.Bytes
	}
	m.Sequence++
	m.recent = append(m.recent[max(0, len(m.recent)+1-maxOutcomes):], outcome{op.ID, value})
	return wire.Applied, value
}

func (m *metadata) encode() []byte {
	recent := make([]byte, 0, len(m.recent)*outcomeBytes)
	for _, o := range m.recent {
		recent = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(recent, o.id), o.value)
	}
	e := codec.NewEncoder(metadataFormat)
	e.Uint(1, m.Sequence)
	e.Uint(2, uint64(m.Life))
	e.Bool(3, m.Live)
	e.Uint(4, uint64(m.Table))
	e.Int(5, m.Size)
	e.Bytes(6, recent)
	return e.Record()
}

func decodeMetadata(record []byte) (m metadata, err error) {
	var recent []byte
	d := codec.NewDecoder(record, metadataFormat)
	for d.Next() {
		switch d.Field() {
		case 1:
			m.Sequence = d.Uint()
		case 2:
			m.Life = model.Life(d.Uint())
		case 3:
			m.Live = d.Bool()
		case 4:
			m.Table = tlt.TableID(d.Uint())
		case 5:
			m.Size = d.Int()
		case 6:
			recent = d.Bytes()
		default:
			d.Unknown()
		}
	}
	if len(recent)%outcomeBytes != 0 || uint64(len(recent)/outcomeBytes) > m.Sequence {
		return metadata{}, fmt.Errorf("a blob's recent operations are malformed: %w", base.ErrCorrupt)
	}
	for o := range slices.Chunk(recent, outcomeBytes) {
		m.recent = append(m.recent, outcome{binary.BigEndian.Uint64(o), binary.BigEndian.Uint64(o[8:])})
	}
	return m, d.Err()
}
