package auth

import (
	"io"
	"strings"
)

const maxTrailerBytes = 1024

// readTrailer checks all that follows the last chunk's header:
//
//	x-amz-checksum-crc32:<base64> CRLF       if x-amz-trailer announced it
//	x-amz-trailer-signature:<64 hex> CRLF    in the signed -TRAILER mode
//	CRLF
func (c *chunkReader) readTrailer() error {
	data, err := io.ReadAll(io.LimitReader(c.source, maxTrailerBytes+1))
	if err != nil {
		return readFailure(err)
	}
	if len(data) > maxTrailerBytes {
		return malformedTrailer.errorf("The trailer is longer than %d bytes.", maxTrailerBytes)
	}
	rest := string(data)
	if c.trailerAlgorithm != 0 {
		if rest, err = c.cutChecksum(rest); err != nil {
			return err
		}
	}
	if c.hasTrailer && c.chain != nil {
		var signature string
		if signature, rest, err = cutField(rest, "x-amz-trailer-signature"); err != nil {
			return err
		}
		if err := c.chain.verifyTrailer(signature); err != nil {
			return err
		}
	}
	switch rest {
	case "\r\n":
		return nil
	case "", "\r":
		return io.ErrUnexpectedEOF
	}
	return malformedTrailer.errorf("The body goes on past its last chunk and the announced trailer.")
}

func (c *chunkReader) cutChecksum(text string) (rest string, err error) {
	name := c.trailerAlgorithm.Header()
	value, rest, err := cutField(text, name)
	if err != nil {
		return "", err
	}
	checksum, err := c.trailerAlgorithm.ParseChecksum(value)
	if err != nil || checksum.Parts != 0 {
		return "", malformedTrailer.errorf("The value of the %s trailer is invalid.", name)
	}
	c.trailerDigest = checksum.Digest
	if c.chain != nil {
		c.chain.data.Write([]byte(name + ":" + value + "\n"))
	}
	return rest, nil
}

// cutField takes the named field off the front of text. Trimming the value
// also drops the line feed that minio-go puts before the CRLF.
func cutField(text, name string) (value, rest string, err error) {
	line, rest, terminated := strings.Cut(text, "\r\n")
	got, value, separated := strings.Cut(line, ":")
	if !terminated || !separated || !strings.EqualFold(got, name) {
		return "", "", malformedTrailer.errorf("The %s trailer is missing or malformed.", name)
	}
	return strings.Trim(value, " \t\n"), rest, nil
}
