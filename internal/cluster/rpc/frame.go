package rpc

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A frame is a header, a body and data. The header is big-endian:
//
//	| kind: 1 | class: 1 | method: 1 | zero: 1 | call: 8 | target: 8 |
//	| body length: 4 | data length: 4 | room: 4 | CRC32C of the body: 4 | CRC32C of the above: 4 |
//
// It has a checksum of its own so that a damaged length is never waited for.
const (
	headerBytes = 40
	headerSumAt = headerBytes - 4
)

type kind uint8

const (
	// kindRequest starts a call, or follows its grant.
	kindRequest kind = iota + 1
	// kindAsk has the header of a large request, and none of its bytes.
	kindAsk
	// kindGrant lets that request be sent.
	kindGrant
	// kindPart has the next bytes of the body of a long reply.
	kindPart
	// kindReply ends a call.
	kindReply
	// kindRefusal ends a call that the server could not take. Its body says why.
	kindRefusal
	// kindCancel says that nobody waits for a call.
	kindCancel
	// kindPing asks for a kindPong, which says that the server hears the client.
	kindPing
	kindPong
	// kindStream has the next bytes of a stream.
	kindStream
)

type header struct {
	kind   kind
	class  Class
	method Method
	call   uint64
	target uint64
	// roomBytes is the most data that the reply may have.
	bodyBytes, dataBytes, roomBytes int
	bodySum                         uint32
}

// needsGrant reports whether a request is too large to be sent unasked.
func (h header) needsGrant() bool {
	return h.bodyBytes > smallBodyBytes || h.dataBytes > smallDataBytes
}

// large reports whether a request needs a connection of its own.
func (h header) large() bool { return h.needsGrant() || h.roomBytes > smallDataBytes }

// describe returns the header with the lengths and checksum of what follows it.
func (h header) describe(body []byte, data [][]byte) header {
	h.bodyBytes, h.dataBytes, h.bodySum = len(body), totalBytes(data), checksum(body)
	return h
}

func (h header) append(buf []byte) []byte {
	start := len(buf)
	buf = append(buf, byte(h.kind), byte(h.class), byte(h.method), 0)
	buf = binary.BigEndian.AppendUint64(buf, h.call)
	buf = binary.BigEndian.AppendUint64(buf, h.target)
	buf = binary.BigEndian.AppendUint32(buf, uint32(h.bodyBytes))
	buf = binary.BigEndian.AppendUint32(buf, uint32(h.dataBytes))
	buf = binary.BigEndian.AppendUint32(buf, uint32(h.roomBytes))
	buf = binary.BigEndian.AppendUint32(buf, h.bodySum)
	return binary.BigEndian.AppendUint32(buf, checksum(buf[start:]))
}

// parseHeader returns a header whose lengths are within the limits of its kind.
func parseHeader(buf *[headerBytes]byte) (header, error) {
	if checksum(buf[:headerSumAt]) != binary.BigEndian.Uint32(buf[headerSumAt:]) {
		return header{}, errDamaged
	}
	h := header{
		kind: kind(buf[0]), class: Class(buf[1]), method: Method(buf[2]),
		call: binary.BigEndian.Uint64(buf[4:]), target: binary.BigEndian.Uint64(buf[12:]),
		bodySum: binary.BigEndian.Uint32(buf[32:]),
	}
	body, data, room := binary.BigEndian.Uint32(buf[20:]), binary.BigEndian.Uint32(buf[24:]), binary.BigEndian.Uint32(buf[28:])
	maxBody, maxData := h.kind.limits()
	if h.kind < kindRequest || h.kind > kindStream || h.class >= classes || buf[3] != 0 ||
		body > maxBody || data > maxData || room > MaxDataBytes {
		return header{}, fmt.Errorf("%w: a frame of kind %d and class %d has lengths %d, %d and %d",
			errProtocol, h.kind, h.class, body, data, room)
	}
	h.bodyBytes, h.dataBytes, h.roomBytes = int(body), int(data), int(room)
	return h, nil
}

func (k kind) limits() (bodyBytes, dataBytes uint32) {
	switch k {
	case kindRequest, kindAsk:
		return MaxRequestBytes, MaxDataBytes
	case kindReply:
		return smallBodyBytes, MaxDataBytes
	case kindPart, kindRefusal, kindStream:
		return smallBodyBytes, 0
	default:
		return 0, 0
	}
}

func (h header) unexpected() error {
	return fmt.Errorf("%w: a frame of kind %d with %d and %d bytes is out of place", errProtocol, h.kind, h.bodyBytes, h.dataBytes)
}

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }
