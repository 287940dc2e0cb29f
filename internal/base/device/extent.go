package device

// BlockBytes is the unit of I/O.
const BlockBytes = 4 << 10

// An Extent is a run of blocks.
type Extent struct{ Start, Blocks int64 }

// End returns the first block after the extent.
func (e Extent) End() int64 { return e.Start + e.Blocks }

// Offset returns the extent's place on the device in bytes.
func (e Extent) Offset() int64 { return e.Start * BlockBytes }

// Bytes returns the extent's length in bytes.
func (e Extent) Bytes() int64 { return e.Blocks * BlockBytes }

// ReadExtents fills p from extents, which are exactly as long.
func ReadExtents(read func(p []byte, offset int64) error, p []byte, extents []Extent) error {
	for _, e := range extents {
		if err := read(p[:e.Bytes()], e.Offset()); err != nil {
			return err
		}
		p = p[e.Bytes():]
	}
	return nil
}

// WriteExtents spreads pieces over extents, which are exactly as long, with
// one write for each extent. It changes the elements of pieces.
func WriteExtents(d Device, pieces [][]byte, extents []Extent) error {
	if len(extents) == 1 {
		return d.Write(pieces, extents[0].Offset())
	}
	var run [][]byte
	for _, e := range extents {
		run = run[:0]
		for missing := int(e.Bytes()); missing > 0; {
			n := min(missing, len(pieces[0]))
			run, missing = append(run, pieces[0][:n]), missing-n
			pieces[0] = pieces[0][n:]
			if len(pieces[0]) == 0 {
				pieces = pieces[1:]
			}
		}
		if err := d.Write(run, e.Offset()); err != nil {
			return err
		}
	}
	return nil
}
