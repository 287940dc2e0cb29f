package mutable

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// read fills buf from offset in a tract, with zeros where nothing was written. It
// reports whether all slots had the tract. If not, its blob may have been deleted.
func (c *Client) read(ctx context.Context, t tract, offset int, buf []byte) (onAllSlots bool, err error) {
	err = c.transfer(ctx, "read", t.id, func(ctx context.Context, row tlt.Row) (err error) {
		skip := offset % model.ChunkBytes
		if skip == 0 && len(buf)%model.ChunkBytes == 0 {
			onAllSlots, err = c.readChunks(ctx, t, row, offset, buf[:len(buf):len(buf)])
			return err
		}
		chunks := c.pool.Get(wholeChunks(skip + len(buf)))
		defer c.pool.Put(chunks)
		if onAllSlots, err = c.readChunks(ctx, t, row, offset-skip, chunks); err == nil {
			copy(buf, chunks[skip:])
		}
		return err
	})
	return onAllSlots, err
}

func (c *Client) readChunks(ctx context.Context, t tract, row tlt.Row, offset int, buf []byte) (onAllSlots bool, err error) {
	s := c.survey(ctx, t.id, row, offset, buf)
	if err := s.validateForRead(ctx); err != nil {
		return false, err
	}
	info := s.highest()
	if info.Stamp.Life == t.life && !s.readAgreedChunks(ctx, offset, buf) {
		tract, err := s.fetch(ctx, 0)
		if err != nil {
			return false, err
		}
		defer c.pool.Put(tract.Data[0])
		if err := s.writeBack(ctx, tract); err != nil {
			return false, err
		}
		info = tract.TractInfo
		copy(buf, tract.Data[0][min(offset, info.Length):])
	}
	switch {
	case info.Stamp.Life > t.life:
		return false, notExist(t.id.Blob)
	case info.Stamp.Life < t.life:
		clear(buf)
		return false, nil
	}
	clear(buf[max(0, min(len(buf), info.Length-offset)):])
	return s.slotsAgree(), nil
}

// readAgreedChunks reports whether the slots agree and buf holds their bytes. The survey asked the first slot
// for the bytes. If that slot did not answer, this reads them from another.
func (s *survey) readAgreedChunks(ctx context.Context, offset int, buf []byte) bool {
	for i := 0; i < len(s.answers) && s.slotsAgree(); i++ {
		a := &s.answers[i]
		if a.err != nil {
			continue
		}
		if i == 0 {
			return true
		}
		if info, _, err := s.ask(ctx, a, offset, buf); err == nil {
			return info.Stamp == a.info.Stamp
		}
	}
	return false
}

// Converge gives the latest write of a data tract to every slot that answers.
func (c *Client) Converge(ctx context.Context, id model.TractID) error {
	return c.transfer(ctx, "compare", id, func(ctx context.Context, row tlt.Row) error {
		s := c.survey(ctx, id, row, 0, nil)
		if err := s.validateForRead(ctx); err != nil || s.slotsAgree() {
			return err
		}
		tract, err := s.fetch(ctx, 0)
		if err != nil {
			return err
		}
		defer c.pool.Put(tract.Data[0])
		return s.writeBack(ctx, tract)
	})
}
