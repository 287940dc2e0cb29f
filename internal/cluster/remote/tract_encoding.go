package remote

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// The parts of a disk's messages:
//
//	id     | blob: 16 bytes | tract: signed | table | shard |
//	info   | id | kind | stamp | length: signed |
//	stamp  | life | version | counter |
//	sums   | list of 4 bytes each, big-endian |
//	load   | nanoseconds: signed | transfers: signed | bytes: signed |
//	page   | list of info | next |
//	query  | table | length: signed | list of rows: signed | epoch | any holder: flag | cursor |
const (
	minIDBytes   = 16 + 3
	minInfoBytes = minIDBytes + 5
)

func appendID(buf []byte, id model.TractID) []byte {
	buf = varint.AppendInt(append(buf, id.Blob[:]...), id.Tract)
	return varint.AppendUint(varint.AppendUint(buf, id.Table), id.Shard)
}

func (d *decoder) id() (id model.TractID) {
	copy(id.Blob[:], d.Take(uint64(len(id.Blob))))
	tract := d.Int()
	id.Tract = int32(tract)
	if int64(id.Tract) != tract {
		d.Fail()
	}
	id.Table, id.Shard = d.table(), uint8(d.UintAtMost(math.MaxUint8))
	return id
}

func (d *decoder) table() tlt.TableID { return tlt.TableID(d.UintAtMost(math.MaxUint16)) }
func (d *decoder) epoch() tlt.Epoch   { return tlt.Epoch(d.Uint()) }
func (d *decoder) cursor() uint32     { return uint32(d.UintAtMost(math.MaxUint32)) }

func appendInfo(buf []byte, info model.TractInfo) []byte {
	buf = varint.AppendUint(appendID(buf, info.ID), info.Kind)
	return varint.AppendInt(appendStamp(buf, info.Stamp), info.Length)
}

func (d *decoder) info() model.TractInfo {
	return model.TractInfo{ID: d.id(), Kind: model.Kind(d.UintAtMost(math.MaxUint8)), Stamp: d.stamp(), Length: d.integer()}
}

func appendStamp(buf []byte, stamp model.Stamp) []byte {
	return varint.AppendUint(varint.AppendUint(varint.AppendUint(buf, stamp.Life), stamp.Version), stamp.Counter)
}

func (d *decoder) stamp() model.Stamp {
	return model.Stamp{Life: model.Life(d.Uint()), Version: d.epoch(), Counter: d.Uint()}
}

func appendSums(buf []byte, sums []uint32) []byte {
	return appendList(buf, sums, binary.BigEndian.AppendUint32)
}

func (d *decoder) sums() []uint32 {
	return readList(d, 4, func() uint32 { return binary.BigEndian.Uint32(d.Take(4)) })
}

func appendLoad(buf []byte, load wire.Load) []byte {
	return varint.AppendInt(varint.AppendInt(varint.AppendInt(buf, load.Took), load.Transfers), load.Bytes)
}

func (d *decoder) load() wire.Load {
	return wire.Load{Took: time.Duration(d.Int()), Transfers: d.integer(), Bytes: d.integer()}
}

func appendTractPage(buf []byte, page wire.TractPage) []byte {
	return varint.AppendUint(appendList(buf, page.Tracts, appendInfo), page.Next)
}

func (d *decoder) tractPage() wire.TractPage {
	return wire.TractPage{Tracts: readList(d, minInfoBytes, d.info), Next: d.cursor()}
}

func appendRowQuery(buf []byte, query *wire.RowQuery) []byte {
	buf = varint.AppendInt(varint.AppendUint(buf, query.Table), query.Length)
	buf = varint.AppendUint(appendList(buf, query.Rows, varint.AppendInt), query.Epoch)
	return varint.AppendUint(varint.AppendBool(buf, query.AnyHolder), query.Cursor)
}

func (d *decoder) rowQuery() *wire.RowQuery {
	return &wire.RowQuery{
		Table: d.table(), Length: d.integer(), Rows: readList(d, 1, d.integer),
		Epoch: d.epoch(), AnyHolder: d.Bool(), Cursor: d.cursor(),
	}
}
