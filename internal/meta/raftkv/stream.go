package raftkv

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A snapshot travels as the replicated Pebble records, in order. Big-endian:
//
//	| "FSKV" | version: 1 | record | … | 0: 8 | CRC32C of all before it: 4 |
//
//	record  | key length: 4 | value length: 4 | key | value |
const (
	streamMagic       = "FSKV"
	streamVersion     = 1
	recordHeaderBytes = 8
	streamBufferBytes = 64 << 10
	maxRecordBytes    = 1 + numberBytes + kv.MaxTxnBytes
)

func writeStream(out io.Writer, iterator *pebble.Iterator) error {
	span := replicatedSpan()
	iterator.SetBounds(span.Start, span.End)
	sum := crc32.New(castagnoli())
	buffered := bufio.NewWriterSize(io.MultiWriter(out, sum), streamBufferBytes)
	pending := append([]byte(streamMagic), streamVersion)
	for valid := iterator.First(); valid; valid = iterator.Next() {
		key, value := iterator.Key(), iterator.Value()
		pending = binary.BigEndian.AppendUint32(pending, uint32(len(key)))
		pending = binary.BigEndian.AppendUint32(pending, uint32(len(value)))
		if _, err := buffered.Write(append(append(pending, key...), value...)); err != nil {
			return err
		}
		pending = slices.Grow(pending[:0], streamBufferBytes)
	}
	if err := iterator.Error(); err != nil {
		return pebbleError(err)
	}
	if _, err := buffered.Write(append(pending, make([]byte, recordHeaderBytes)...)); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	_, err := out.Write(sum.Sum(nil))
	return err
}

// readStream calls visit for each record of a snapshot. The checksum comes
// last, so no record can be trusted until readStream returns nil.
func readStream(in io.Reader, visit func(key, value []byte) error) error {
	reader := streamReader{in: bufio.NewReaderSize(in, streamBufferBytes), sum: crc32.New(castagnoli())}
	if err := reader.checkHeading(); err != nil {
		return err
	}
	for {
		key, value, err := reader.record()
		if err != nil {
			return err
		}
		if len(key) == 0 {
			return reader.checkSum()
		}
		if err := visit(key, value); err != nil {
			return err
		}
	}
}

type streamReader struct {
	in     io.Reader
	sum    hash.Hash32
	buffer []byte
}

// next returns bytes that are valid until the next call.
func (r *streamReader) next(length int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], length)[:length]
	if _, err := io.ReadFull(r.in, r.buffer); err != nil {
		return nil, fmt.Errorf("reading the snapshot: %w", err)
	}
	r.sum.Write(r.buffer)
	return r.buffer, nil
}

func (r *streamReader) checkHeading() error {
	heading, err := r.next(len(streamMagic) + 1)
	if err != nil {
		return err
	}
	version := heading[len(streamMagic)]
	if string(heading[:len(streamMagic)]) != streamMagic || version < streamVersion {
		return corrupt("the stream is not a snapshot")
	}
	if version > streamVersion {
		return fmt.Errorf("the snapshot has version %d: %w", version, base.ErrNewerFormat)
	}
	return nil
}

func (r *streamReader) record() (key, value []byte, err error) {
	header, err := r.next(recordHeaderBytes)
	if err != nil {
		return nil, nil, err
	}
	keyBytes, valueBytes := int64(binary.BigEndian.Uint32(header)), int64(binary.BigEndian.Uint32(header[4:]))
	if keyBytes+valueBytes > maxRecordBytes {
		return nil, nil, corrupt("the snapshot has a record of %d bytes", keyBytes+valueBytes)
	}
	record, err := r.next(int(keyBytes + valueBytes))
	if err != nil {
		return nil, nil, err
	}
	return record[:keyBytes], record[keyBytes:], nil
}

func (r *streamReader) checkSum() error {
	want := r.sum.Sum32()
	stored, err := r.next(crc32.Size)
	if err == nil && binary.BigEndian.Uint32(stored) != want {
		return corrupt("the snapshot fails its checksum")
	}
	return err
}
