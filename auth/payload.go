package auth

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
)

const unsignedPayload = "UNSIGNED-PAYLOAD"

// payload is what x-amz-content-sha256 says of the body. That header alone
// decides the framing: some clients send chunks with no Content-Encoding.
type payload struct {
	chunked      bool
	signedChunks bool
	trailer      bool
	hashed       bool
	digest       [sha256.Size]byte // if hashed
}

func parsePayload(value string, scheme scheme) (payload, error) {
	switch value {
	case "", unsignedPayload:
		return payload{}, nil
	case "STREAMING-UNSIGNED-PAYLOAD-TRAILER":
		return payload{chunked: true, trailer: true}, nil
	case "STREAMING-" + algorithmV4 + "-PAYLOAD", "STREAMING-" + algorithmV4 + "-PAYLOAD-TRAILER":
		if scheme != headerV4 && scheme != presignedV4 {
			return payload{}, invalidRequest.errorf("Signed chunks need a request signed with %s.", algorithmV4)
		}
		return payload{chunked: true, signedChunks: true, trailer: strings.HasSuffix(value, "-TRAILER")}, nil
	case "STREAMING-" + algorithmV4A + "-PAYLOAD", "STREAMING-" + algorithmV4A + "-PAYLOAD-TRAILER":
		return payload{}, unsupportedV4A()
	}
	parsed := payload{hashed: true}
	if len(value) == hex.EncodedLen(sha256.Size) {
		if _, err := hex.Decode(parsed.digest[:], []byte(value)); err == nil {
			return parsed, nil
		}
	}
	return payload{}, invalidArgument.
		errorf("x-amz-content-sha256 must be %s, a STREAMING- mode or a SHA-256 in hexadecimal.", unsignedPayload).
		with("ArgumentName", "x-amz-content-sha256").with("ArgumentValue", value)
}
