package auth

import (
	"encoding/binary"
	"hash/crc32"
)

// crcField is arithmetic on polynomials over GF(2), modulo a CRC's generator.
// Bits are reflected, as in the CRCs themselves: the top bit is x⁰.
//
// All three CRCs start from and finish with all ones. The two cancel, leaving
//
//	crc(A‖B) = crc(A)·x^(8·len(B)) + crc(B)
type crcField struct {
	generator uint64
	widthBits int
}

func crcFieldOf(algorithm Algorithm) (crcField, bool) {
	switch algorithm {
	case CRC32:
		return crcField{crc32.IEEE, 32}, true
	case CRC32C:
		return crcField{crc32.Castagnoli, 32}, true
	case CRC64NVME:
		return crcField{0x9a6c9329ac4bc9b5, 64}, true
	}
	return crcField{}, false
}

func (f crcField) combine(parts []Part) []byte {
	var crc, shift uint64
	for i, part := range parts {
		// Nearly all the parts of an upload have one size.
		if i == 0 || part.Size != parts[i-1].Size {
			shift = f.shiftFor(part.Size)
		}
		var padded [8]byte
		copy(padded[8-len(part.Digest):], part.Digest)
		crc = f.multiply(crc, shift) ^ binary.BigEndian.Uint64(padded[:])
	}
	return binary.BigEndian.AppendUint64(nil, crc)[8-f.widthBits/8:]
}

// shiftFor returns x^(8·sizeBytes), by repeated squaring.
func (f crcField) shiftFor(sizeBytes int64) uint64 {
	result := f.one()
	for square := f.one() >> 8; sizeBytes > 0; sizeBytes >>= 1 {
		if sizeBytes&1 == 1 {
			result = f.multiply(result, square)
		}
		square = f.multiply(square, square)
	}
	return result
}

func (f crcField) one() uint64 { return 1 << (f.widthBits - 1) }

func (f crcField) multiply(a, b uint64) uint64 {
	var product uint64
	for term := f.one(); term != 0; term >>= 1 {
		if a&term != 0 {
			product ^= b
		}
		b = b>>1 ^ f.generator*(b&1) // b·x
	}
	return product
}
