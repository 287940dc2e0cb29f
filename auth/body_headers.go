package auth

import (
	"crypto/md5"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
)

const checksumPrefix = "x-amz-checksum-"

// decodedSize returns the length of the body without its framing, or -1.
func (r *Request) decodedSize() (int64, error) {
	values := r.Header["X-Amz-Decoded-Content-Length"]
	switch {
	case len(values) == 0 && r.payload.chunked:
		return -1, nil
	case len(values) == 0:
		return r.raw.ContentLength, nil
	}
	size, err := strconv.ParseUint(values[0], 10, 63)
	if err != nil {
		return 0, invalidArgument.errorf("x-amz-decoded-content-length must be a number of bytes, not %.64q.", values[0])
	}
	if !r.payload.chunked && int64(size) != r.raw.ContentLength {
		// The framing would be stored as if it were data.
		return 0, invalidRequest.errorf("x-amz-decoded-content-length differs from Content-Length, but x-amz-content-sha256 names no STREAMING mode.")
	}
	return int64(size), nil
}

func parseContentMD5(header http.Header) ([]byte, error) {
	values := header["Content-Md5"]
	if len(values) == 0 {
		return nil, nil
	}
	digest, err := base64.StdEncoding.DecodeString(values[0])
	if err != nil || len(digest) != md5.Size {
		return nil, invalidDigest.errorf("Content-MD5 must be 16 bytes in base64.").with("Content-MD5", values[0])
	}
	return digest, nil
}

func multipleChecksums() error {
	return invalidRequest.errorf("Expecting a single x-amz-checksum- header or trailer. Multiple checksum types are not allowed.")
}

// headerChecksum returns the one checksum among the headers, if any.
func headerChecksum(header http.Header) (Checksum, error) {
	var found string
	for name := range header {
		switch suffix, ok := strings.CutPrefix(name, "X-Amz-Checksum-"); {
		case !ok, suffix == "Algorithm", suffix == "Mode", suffix == "Type":
		case found != "":
			return Checksum{}, multipleChecksums()
		default:
			found = name
		}
	}
	if found == "" {
		return Checksum{}, nil
	}
	algorithm, err := ParseAlgorithm(found[len(checksumPrefix):])
	if err != nil {
		return Checksum{}, err
	}
	return algorithm.ParseChecksum(header.Get(found))
}

// trailerAlgorithm returns the algorithm that x-amz-trailer announces, if any.
func (r *Request) trailerAlgorithm() (Algorithm, error) {
	announced := r.Header.Get("X-Amz-Trailer")
	name, isChecksum := strings.CutPrefix(strings.ToLower(announced), checksumPrefix)
	switch {
	case announced == "":
		return 0, nil
	case !r.payload.trailer:
		return 0, invalidRequest.errorf("x-amz-trailer needs an x-amz-content-sha256 that ends in -TRAILER.")
	case !isChecksum:
		return 0, invalidRequest.errorf("The trailer %.64q is not supported.", announced)
	case strings.Contains(name, ","):
		return 0, multipleChecksums()
	}
	return ParseAlgorithm(name)
}

// sdkAlgorithm returns what x-amz-sdk-checksum-algorithm names, if anything.
// It must agree with the checksum that the request gives.
func sdkAlgorithm(header http.Header, declared Algorithm) (Algorithm, error) {
	name := header.Get(sdkAlgorithmHeader)
	if name == "" {
		return 0, nil
	}
	algorithm, err := ParseAlgorithm(name)
	if err == nil && declared != 0 && algorithm != declared {
		return 0, badDigest.errorf("x-amz-sdk-checksum-algorithm is %s, but the checksum is a %s.", algorithm, declared)
	}
	return algorithm, err
}
