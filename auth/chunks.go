package auth

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strconv"
)

// framingBufferBytes bounds a chunk's header. Reads at least this large bypass
// the buffer, so little more than the framing is ever copied through it.
const framingBufferBytes = 4096

// chunkReader removes aws-chunked framing:
//
//	<size in hex>[;chunk-signature=<64 hex>] CRLF <data> CRLF     any number
//	0[;chunk-signature=<64 hex>] CRLF
//	<trailer>
//
// A chunk may be of any size, so its data is passed on before its signature
// can be checked. The reader must not be used again after an error or io.EOF.
type chunkReader struct {
	source           *bufio.Reader
	chain            *signatureChain // nil if chunks are unsigned
	hasTrailer       bool
	trailerAlgorithm Algorithm // zero if no checksum was announced

	inChunk        bool
	remainingBytes int64  // of this chunk's data
	signature      string // that this chunk claims
	trailerDigest  []byte // set at io.EOF if a checksum was announced
}

func newChunkReader(source io.Reader, chain *signatureChain, hasTrailer bool, algorithm Algorithm) *chunkReader {
	return &chunkReader{
		source:           bufio.NewReaderSize(source, framingBufferBytes),
		chain:            chain,
		hasTrailer:       hasTrailer,
		trailerAlgorithm: algorithm,
	}
}

func (c *chunkReader) Read(p []byte) (int, error) {
	if c.remainingBytes == 0 {
		if err := c.nextChunk(); err != nil {
			return 0, err
		}
	}
	n, err := c.source.Read(p[:min(int64(len(p)), c.remainingBytes)])
	c.remainingBytes -= int64(n)
	if c.chain != nil {
		c.chain.data.Write(p[:n])
	}
	if err != nil {
		return n, readFailure(err)
	}
	return n, nil
}

// nextChunk moves to the next data, or returns io.EOF after a good trailer.
func (c *chunkReader) nextChunk() error {
	if c.inChunk {
		if err := c.endChunk(); err != nil {
			return err
		}
	}
	if err := c.readHeader(); err != nil {
		return err
	}
	c.inChunk = c.remainingBytes > 0
	if c.inChunk {
		return nil
	}
	if err := c.verifyChunk(); err != nil {
		return err
	}
	if err := c.readTrailer(); err != nil {
		return err
	}
	return io.EOF
}

func (c *chunkReader) endChunk() error {
	for _, want := range []byte("\r\n") {
		got, err := c.source.ReadByte()
		if err != nil {
			return readFailure(err)
		}
		if got != want {
			return incompleteBody.errorf("A chunk's data is not of the size in its header.")
		}
	}
	return c.verifyChunk()
}

func (c *chunkReader) verifyChunk() error {
	if c.chain == nil {
		return nil
	}
	return c.chain.verifyChunk(c.signature)
}

func (c *chunkReader) readHeader() error {
	line, err := c.source.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return invalidRequest.errorf("A chunk's header is longer than %d bytes.", framingBufferBytes)
	}
	if err != nil {
		return readFailure(err)
	}
	line, terminated := bytes.CutSuffix(line, []byte("\r\n"))
	digits, signature, signed := bytes.Cut(line, []byte(";chunk-signature="))
	size, err := strconv.ParseUint(string(digits), 16, 63)
	if err != nil || !terminated || len(digits) > 16 {
		return invalidRequest.errorf("A chunk's header must be its size in hexadecimal, then any signature, then CRLF.")
	}
	if signed != (c.chain != nil) {
		return invalidRequest.errorf("A chunk's header disagrees with x-amz-content-sha256 on whether chunks are signed.")
	}
	c.remainingBytes, c.signature = int64(size), string(signature)
	return nil
}
