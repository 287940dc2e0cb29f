package raftkv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
)

const (
	blockBytes = 4 << 10
	tailBytes  = 4 << 20
	// frameHeaderBytes is the size of a frame's header: its checksum and length.
	frameHeaderBytes = 8
)

// A tailFile stores the newest log entries with one write and one sync for each
// batch, where bbolt needs about six writes and two syncs.
//
// Once its entries have been moved to bbolt, the file is overwritten from the
// start. Each such pass is a lap. Each batch is a frame, and starts on a new
// block, so that a torn write cannot damage the frame before. The checksum
// covers the lap, so frames left from earlier laps are ignored. The first frame
// is empty, and shows which directory and lap the file belongs to.
//
//	frame  | CRC32C of the identity, the lap: 8, the offset: 8, and the rest: 4 | length: 4 | entry | … | zeros |
//	entry  | index: 8 | term: 8 | type: 1 | length: 4 | data |
type tailFile struct {
	file     vfs.File
	identity []byte
	lap      uint64
	offset   int64
	buf      []byte
}

// openTail opens the tail file, and returns the entries of the given lap. Lap 0
// means that the file is yet to be created.
func openTail(files vfs.FS, path string, identity []byte, lap uint64) (_ *tailFile, entries []*raft.Log, err error) {
	if _, err := files.Stat(path); lap > 0 && errors.Is(err, fs.ErrNotExist) {
		return nil, nil, corrupt("the log's tail, %s, is missing", tailName)
	}
	t := &tailFile{identity: identity, lap: lap}
	if t.file, err = files.OpenReadWrite(path, vfs.WriteCategoryUnspecified); err != nil {
		return nil, nil, err
	}
	if lap == 0 {
		err = errors.Join(t.begin(0), syncDirectory(files, filepath.Dir(path)))
	} else {
		entries, err = t.recover()
	}
	if err != nil {
		return nil, nil, errors.Join(err, t.file.Close())
	}
	return t, entries, nil
}

func syncDirectory(files vfs.FS, path string) error {
	dir, err := files.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// recover reads frames up to the first bad one. A frame is written only once
// the frame before is durable. So a bad frame is a torn write if it is the
// last, and corruption if a good frame follows.
func (t *tailFile) recover() (entries []*raft.Log, err error) {
	data, err := io.ReadAll(io.NewSectionReader(t.file, 0, tailBytes))
	if err != nil {
		return nil, err
	}
	// lapMark is raised before the new lap's first frame is written, so after a
	// crash that frame may still be the previous lap's.
	_, begun := t.frameAt(data, 0, t.lap)
	if _, counted := t.frameAt(data, 0, t.lap-1); !begun && !counted {
		return nil, corrupt("the log's tail, %s, is damaged or does not belong with %s", tailName, logName)
	}
	// Write the first frame even if it was good: it may have been only in the
	// page cache.
	if err := t.begin(t.lap); err != nil {
		return nil, err
	}
	for body, ok := t.frameAt(data, t.offset, t.lap); ok; body, ok = t.frameAt(data, t.offset, t.lap) {
		if entries, err = decodeFrame(entries, body); err != nil {
			return nil, err
		}
		t.offset += padded(len(body))
	}
	for at := t.offset + blockBytes; at < int64(len(data)); at += blockBytes {
		if _, ok := t.frameAt(data, at, t.lap); ok {
			return nil, corrupt("the log's tail, %s, is damaged at byte %d", tailName, t.offset)
		}
	}
	return entries, nil
}

func padded(bodyBytes int) int64 {
	return int64(frameHeaderBytes+bodyBytes+blockBytes-1) / blockBytes * blockBytes
}

func (t *tailFile) frameAt(data []byte, offset int64, lap uint64) (body []byte, ok bool) {
	frame := data[min(offset, int64(len(data))):]
	if len(frame) < frameHeaderBytes || int64(binary.BigEndian.Uint32(frame[4:])) > int64(len(frame)-frameHeaderBytes) {
		return nil, false
	}
	frame = frame[:frameHeaderBytes+binary.BigEndian.Uint32(frame[4:])]
	return frame[frameHeaderBytes:], binary.BigEndian.Uint32(frame) == t.sum(frame[4:], offset, lap)
}

func (t *tailFile) sum(rest []byte, offset int64, lap uint64) uint32 {
	place := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), lap), uint64(offset))
	return crc32.Update(crc32.Update(crc32.Checksum(t.identity, castagnoli()), castagnoli(), place), castagnoli(), rest)
}

const entryHeaderBytes = 21

func decodeFrame(entries []*raft.Log, body []byte) ([]*raft.Log, error) {
	for len(body) > 0 {
		if len(body) < entryHeaderBytes || int64(binary.BigEndian.Uint32(body[17:])) > int64(len(body)-entryHeaderBytes) {
			return nil, corrupt("an entry in %s is cut short", tailName)
		}
		end := entryHeaderBytes + int(binary.BigEndian.Uint32(body[17:]))
		entries = append(entries, &raft.Log{
			Index: binary.BigEndian.Uint64(body), Term: binary.BigEndian.Uint64(body[8:]), Type: raft.LogType(body[16]),
			Data: body[entryHeaderBytes:end:end],
		})
		body = body[end:]
	}
	return entries, nil
}

// begin starts a lap.
func (t *tailFile) begin(lap uint64) error {
	t.lap, t.offset = lap, 0
	return t.append(nil)
}

func (t *tailFile) hasRoom(entries []*raft.Log) bool {
	bytes := 0
	for _, entry := range entries {
		bytes += entryHeaderBytes + len(entry.Data)
	}
	return t.offset+padded(bytes) <= tailBytes
}

// append returns once the entries are durable.
func (t *tailFile) append(entries []*raft.Log) error {
	frame := t.buf[:0]
	frame = append(frame, make([]byte, frameHeaderBytes)...)
	for _, entry := range entries {
		frame = append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(frame, entry.Index), entry.Term), byte(entry.Type))
		frame = append(binary.BigEndian.AppendUint32(frame, uint32(len(entry.Data))), entry.Data...)
	}
	binary.BigEndian.PutUint32(frame[4:], uint32(len(frame)-frameHeaderBytes))
	binary.BigEndian.PutUint32(frame, t.sum(frame[4:], t.offset, t.lap))
	frame = append(frame, make([]byte, int(padded(len(frame)-frameHeaderBytes))-len(frame))...)
	t.buf = frame
	if _, err := t.file.WriteAt(t.buf, t.offset); err != nil {
		return fmt.Errorf("writing %s: %w", tailName, err)
	}
	t.offset += int64(len(t.buf))
	return t.file.SyncData()
}
