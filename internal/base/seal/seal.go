// Package seal encrypts a run of bytes so that any range of it can be read and
// trusted on its own. It is AES-256-GCM in frames of 64 KiB:
//
//	| frame 0: 65,536 | tag: 16 | frame 1: 65,536 | tag: 16 | … | last frame: 1 to 65,536 | tag: 16 |
//
// A frame's nonce is its number and whether it is the last, so frames cannot be
// reordered or cut off unnoticed. The nonces are the same for every run, so a
// key must seal only one: Seal makes its own.
//
//	| frame number, big-endian: 8 | zeros: 3 | 1 if last, else 0: 1 |
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	// FrameBytes is how much plain text one frame holds.
	FrameBytes = 64 << 10
	// SealedFrameBytes is the size of a full frame with its tag.
	SealedFrameBytes = FrameBytes + tagBytes

	tagBytes = 16
)

// ErrForged means that a frame was not sealed with this key at this place.
var ErrForged = errors.New("encrypted data fails authentication")

// A Key opens one run.
type Key [32]byte

// A Buffer is the working memory of Seal or of an Opener.
type Buffer [SealedFrameBytes]byte

// Size returns the sealed size of so many bytes.
func Size(plain int64) int64 { return plain + (plain+FrameBytes-1)/FrameBytes*tagBytes }

// Cover returns the range of a sealed run that holds a range of its plain text.
func Cover(size, offset, length int64) (sealedOffset, sealedLength int64) {
	if length == 0 {
		return 0, 0
	}
	start := offset / FrameBytes * SealedFrameBytes
	end := min((offset+length+FrameBytes-1)/FrameBytes*SealedFrameBytes, Size(size))
	return start, end - start
}

// Seal encrypts size bytes of src to dst under a fresh key, and returns the key.
func Seal(dst io.Writer, src io.Reader, size int64, buf *Buffer) (Key, error) {
	var key Key
	rand.Read(key[:])
	frames, err := newFrames(key, size)
	if err != nil {
		return Key{}, err
	}
	for number := int64(0); number*FrameBytes < size; number++ {
		plain := buf[:frames.length(number)]
		if err := readFrame(src, plain, number); err != nil {
			return Key{}, err
		}
		if _, err := dst.Write(frames.aead.Seal(plain[:0], frames.nonceOf(number), plain, nil)); err != nil {
			return Key{}, err
		}
	}
	return key, nil
}

// An Opener decrypts a range of a run, a frame at a time.
type Opener struct {
	frames      frames
	offset, end int64
}

// NewOpener starts on a range of a run whose plain text has the given size.
func NewOpener(key Key, size, offset, length int64) (*Opener, error) {
	frames, err := newFrames(key, size)
	return &Opener{frames: frames, offset: offset, end: offset + length}, err
}

// Next reads the next frame from src, which has the range that Cover names. It
// returns the plain text that is wanted of it, within buf, or none at the end.
func (o *Opener) Next(src io.Reader, buf *Buffer) ([]byte, error) {
	if o.offset >= o.end {
		return nil, nil
	}
	number := o.offset / FrameBytes
	sealed := buf[:o.frames.length(number)+tagBytes]
	if err := readFrame(src, sealed, number); err != nil {
		return nil, err
	}
	plain, err := o.frames.aead.Open(sealed[:0], o.frames.nonceOf(number), sealed, nil)
	if err != nil {
		return nil, fmt.Errorf("frame %d: %w", number, ErrForged)
	}
	start := number * FrameBytes
	plain = plain[o.offset-start : min(int64(len(plain)), o.end-start)]
	o.offset += int64(len(plain))
	return plain, nil
}

func readFrame(src io.Reader, frame []byte, number int64) error {
	_, err := io.ReadFull(src, frame)
	if err == io.EOF { // A source's error that wraps io.EOF is not its end.
		return fmt.Errorf("frame %d is missing: %w", number, io.ErrUnexpectedEOF)
	}
	return err
}

type frames struct {
	aead  cipher.AEAD
	size  int64
	nonce [12]byte
}

func newFrames(key Key, size int64) (frames, error) {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return frames{}, err
	}
	aead, err := cipher.NewGCM(block)
	return frames{aead: aead, size: size}, err
}

func (f *frames) length(number int64) int64 { return min(FrameBytes, f.size-number*FrameBytes) }

func (f *frames) nonceOf(number int64) []byte {
	binary.BigEndian.PutUint64(f.nonce[:], uint64(number))
	f.nonce[11] = 0
	if (number+1)*FrameBytes >= f.size {
		f.nonce[11] = 1
	}
	return f.nonce[:]
}
