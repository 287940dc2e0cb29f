package md5x2

import (
	"crypto/md5"
	"encoding"
	"encoding/binary"
	"hash"
)

// A state is the four words of RFC 1321.
type state [4]uint32

// A saved hash is as crypto/md5 marshals it, which it promises to go on reading. Big-endian:
//
//	| "md5\x01" | state: 16 | the block so far: 64 | length: 8 |
type saved []byte

const stateAt, lengthAt = 4, 4 + md5.Size + md5.BlockSize

func save(h hash.Hash) saved {
	data, _ := h.(encoding.BinaryMarshaler).MarshalBinary() // It cannot fail.
	return data
}

func (s saved) length() uint64 { return binary.BigEndian.Uint64(s[lengthAt:]) }

func (s saved) state() (words state) {
	for i := range words {
		words[i] = binary.BigEndian.Uint32(s[stateAt+4*i:])
	}
	return words
}

// resume gives a hash the state that it has after so many more bytes.
func (s saved) resume(h hash.Hash, words state, bytes int) {
	for i, word := range words {
		binary.BigEndian.PutUint32(s[stateAt+4*i:], word)
	}
	binary.BigEndian.PutUint64(s[lengthAt:], s.length()+uint64(bytes))
	if err := h.(encoding.BinaryUnmarshaler).UnmarshalBinary(s); err != nil {
		panic("md5x2: " + err.Error())
	}
}

// writeBoth leaves to crypto/md5 whatever is not whole blocks of both.
func writeBoth(first, second hash.Hash, p, q []byte) {
	one, other := save(first), save(second)
	count := min(len(p), len(q)) / md5.BlockSize
	if lanes == 2 && count > 0 && one.length()%md5.BlockSize == 0 && other.length()%md5.BlockSize == 0 {
		states, both := [2]state{one.state(), other.state()}, count*md5.BlockSize
		blocks(&states, &p[0], &q[0], count)
		one.resume(first, states[0], both)
		other.resume(second, states[1], both)
		p, q = p[both:], q[both:]
	}
	first.Write(p)
	second.Write(q)
}
