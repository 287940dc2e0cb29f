package catalog

import (
	"fmt"

	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// recordVersion is the first byte of every record. It does not change when a
// record gains a field: see "Adding a field to a record" in the package's doc.
// Field numbers are stored, so one that falls out of use is never reused.
const recordVersion = 1

// decoded adds the key to a decoder's error.
func decoded(entry kv.Entry, d *codec.Decoder) error {
	if d.Err() != nil {
		return fmt.Errorf("catalog record %q: %w", entry.Key, d.Err())
	}
	return nil
}

func encodeBlob(blob Blob, references int64) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Int(1, references)
	e.Int(2, blob.Size)
	e.Time(3, blob.Created)
	e.Bool(5, blob.PackSoon)
	if warm := blob.Warm; warm != nil {
		e.Group(4, func() {
			writePlaceFields(e, warm.Volume)
			e.Int(4, warm.Offset)
			e.Int(5, warm.Length)
			e.Bytes(6, warm.Key[:])
			e.Bool(7, warm.hasRedundancy)
		})
	}
	return e.Record()
}

func decodeBlob(entry kv.Entry) (blob Blob, references int64, err error) {
	copy(blob.ID[:], entry.Key[1:])
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			references = d.Int()
		case 2:
			blob.Size = d.Int()
		case 3:
			blob.Created = d.Time()
		case 4:
			blob.Warm = new(Warm)
			d.Group(func() { readWarmField(&d, blob.Warm) })
		case 5:
			blob.PackSoon = d.Bool()
		default:
			d.Unknown()
		}
	}
	return blob, references, decoded(entry, &d)
}

func readWarmField(d *codec.Decoder, warm *Warm) {
	switch d.Field() {
	case 4:
		warm.Offset = d.Int()
	case 5:
		warm.Length = d.Int()
	case 6:
		copy(warm.Key[:], d.Bytes())
	case 7:
		warm.hasRedundancy = d.Bool()
	default:
		readPlaceField(d, &warm.Volume)
	}
}

// encodePlace omits the ID, which is in the key.
func encodePlace(place Place) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Uint(1, uint64(place.Table))
	e.Int(2, place.Size)
	return e.Record()
}

func decodePlace(entry kv.Entry) (place Place, err error) {
	copy(place.ID[:], entry.Key[1:])
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			place.Table = uint16(d.Uint())
		case 2:
			place.Size = d.Int()
		default:
			d.Unknown()
		}
	}
	return place, decoded(entry, &d)
}

func encodeSweepState(state SweepState) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Uint(1, uint64(state.Period))
	e.Time(2, state.Began)
	e.Uint(3, uint64(state.Swept))
	e.Bool(4, state.Held)
	return e.Record()
}

func decodeSweepState(entry kv.Entry) (state SweepState, err error) {
	if !entry.Exists() {
		return state, nil
	}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			state.Period = SweepPeriod(d.Uint())
		case 2:
			state.Began = d.Time()
		case 3:
			state.Swept = SweepPeriod(d.Uint())
		case 4:
			state.Held = d.Bool()
		default:
			d.Unknown()
		}
	}
	return state, decoded(entry, &d)
}

func encodeIDs[ID ~[16]byte](ids []ID) []byte {
	e := codec.NewEncoder(recordVersion)
	for _, id := range ids {
		e.ID(1, id)
	}
	return e.Record()
}

func decodeIDs[ID ~[16]byte](entry kv.Entry) ([]ID, error) {
	var ids []ID
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		if d.Field() != 1 {
			d.Unknown()
		}
		ids = append(ids, d.ID())
	}
	return ids, decoded(entry, &d)
}
