package catalog

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// encodeVolume omits the ID, which is in the key, and LiveBytes, which is a
// counter.
func encodeVolume(volume Volume) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Uint(1, uint64(volume.Table))
	e.Int(2, volume.Size)
	if volume.Redundancy.Exists() {
		e.Group(3, func() { writePlaceFields(e, volume.Redundancy.RemoteCopy) })
	}
	if volume.Redundancy.Paired() {
		e.Group(4, func() { writePlaceFields(e, volume.Redundancy.Buddy) })
	}
	return e.Record()
}

func writePlaceFields(e *codec.Encoder, place Place) {
	e.ID(1, place.ID)
	e.Uint(2, uint64(place.Table))
	e.Int(3, place.Size)
}

func decodeVolume(entry kv.Entry) (volume Volume, err error) {
	copy(volume.ID[:], entry.Key[1:])
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			volume.Table = uint16(d.Uint())
		case 2:
			volume.Size = d.Int()
		case 3:
			d.Group(func() { readPlaceField(&d, &volume.Redundancy.RemoteCopy) })
		case 4:
			d.Group(func() { readPlaceField(&d, &volume.Redundancy.Buddy) })
		default:
			d.Unknown()
		}
	}
	return volume, decoded(entry, &d)
}

func readPlaceField(d *codec.Decoder, place *Place) {
	switch d.Field() {
	case 1:
		place.ID = d.ID()
	case 2:
		place.Table = uint16(d.Uint())
	case 3:
		place.Size = d.Int()
	default:
		d.Unknown()
	}
}

func encodeFence(epoch uint64) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Uint(1, epoch)
	return e.Record()
}

func decodeFence(entry kv.Entry) (epoch uint64, err error) {
	if !entry.Exists() {
		return 0, nil
	}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		if d.Field() != 1 {
			d.Unknown()
		}
		epoch = d.Uint()
	}
	return epoch, decoded(entry, &d)
}
