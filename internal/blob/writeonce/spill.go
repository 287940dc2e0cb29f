package writeonce

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/flatstore/flatstore/internal/base/buffer"
)

// fillThroughFile receives the rest of a tract into a temporary file. It takes
// memory for the tract only when that is complete and can be sent at once. So
// slow clients hold almost no memory, and waiting for memory here cannot
// deadlock. The checksums are computed before the bytes go into the file, so
// they catch corruption there.
func (w *writer) fillThroughFile(tract *heldTract) error {
	file, err := os.CreateTemp(w.client.options.SpillDir, "flatstore-spill-")
	if err != nil {
		return spillError(err)
	}
	defer file.Close()
	// Unlink the file at once, so that a crash leaves nothing behind.
	if err := os.Remove(file.Name()); err != nil {
		return spillError(err)
	}
	for _, piece := range tract.Data {
		if _, err := file.Write(piece); err != nil {
			return spillError(err)
		}
	}
	tract.release()
	tract.budget = w.client.spilled

	if err := w.copyToFile(tract, file); err != nil || tract.Length == 0 {
		return err
	}
	whole, err := tract.budget.Get(w.ctx, tract.Length)
	if err != nil {
		return err
	}
	tract.Data = [][]byte{whole}
	if _, err := file.ReadAt(whole, 0); err != nil {
		return spillError(err)
	}
	return nil
}

func (w *writer) copyToFile(tract *heldTract, file *os.File) error {
	scratch, err := tract.budget.Get(w.ctx, buffer.FloorBytes)
	if err != nil {
		return err
	}
	defer tract.budget.Put(scratch)
	defer tract.hashed.Wait()
	for tract.Length < TractBytes && !w.source.ended && w.ctx.Err() == nil {
		tract.hashed.Wait()
		piece, err := w.source.fill(scratch[:w.source.next(len(scratch))])
		if err != nil {
			return err
		}
		tract.note(piece)
		w.hash(piece, &tract.hashed)
		if _, err := file.Write(piece); err != nil {
			return spillError(err)
		}
	}
	return w.ctx.Err()
}

func spillError(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("spill a tract: %w: %w", ErrSpillFull, err)
	}
	return fmt.Errorf("spill a tract: %w", err)
}
