package catalog

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"
)

// MaxKeyBytes is the length of the longest object key.
const MaxKeyBytes = 1024

// The first byte of a key says what it names. Numbers are big-endian.
//
//	B name                          a bucket
//	O bucket id, key                the current version of an object
//	M manifest id                   the parts of a multipart object
//	U bucket id, key, suffix(id)    an unfinished upload
//	P upload id, part number        one of its parts
//	D blob id                       a blob with references
//	H time created, blob id         a hot one, for the packer
//	W volume id                     a volume
//	X volume id, offset             a blob in it
//	C table                         a cell that takes no more volumes
//	Q id, table                     a hot copy or a volume that waits to be freed
//	R gateway id                    the blobs that a gateway's long reads pin
//	L name                          a lease
//	E                               the epoch
//
// V is kept for noncurrent versions and delete markers, so that they never
// lie in the way of a listing of O. Lower-case letters are the metaserver's.
const (
	bucketSpace   = 'B'
	objectSpace   = 'O'
	manifestSpace = 'M'
	uploadSpace   = 'U'
	partSpace     = 'P'
	blobSpace     = 'D'
	hotSpace      = 'H'
	volumeSpace   = 'W'
	memberSpace   = 'X'
	closedSpace   = 'C'
	queueSpace    = 'Q'
	pinSpace      = 'R'
	leaseSpace    = 'L'
	epochSpace    = 'E'
)

// Counters, likewise. Bucket id 0 stands for all buckets together.
//
//	N bucket id    objects
//	S bucket id    bytes in objects and in the parts of unfinished uploads
//	H, W           bytes in hot and in warm blobs
//	Q              bytes in hot copies that wait to be freed
//	L volume id    bytes of it that blobs take
//	D              bytes of all volumes that none takes, in the queue or not
//	C table        volumes in a cell, in the queue or not
//	P upload id    commits of parts
const (
	objectCounter = 'N'
	sizeCounter   = 'S'
	hotCounter    = 'H'
	warmCounter   = 'W'
	liveCounter   = 'L'
	deadCounter   = 'D'
	cellCounter   = 'C'
	queueCounter  = 'Q'
	partCounter   = 'P'
)

func nameKey(space byte, name string) []byte { return append([]byte{space}, name...) }

func idKey(space byte, id [16]byte) []byte { return append([]byte{space}, id[:]...) }

// bucketKey returns the key of name within a bucket's part of a space.
func bucketKey(space byte, bucket BucketID, name string) []byte {
	key := append(make([]byte, 0, bucketPrefixBytes+len(name)), space)
	return append(binary.BigEndian.AppendUint64(key, uint64(bucket)), name...)
}

const bucketPrefixBytes = 1 + 8

func uploadKey(bucket BucketID, key string, id UploadID) []byte {
	return appendSuffix(bucketKey(uploadSpace, bucket, key), id)
}

func partKey(id UploadID, number int) []byte {
	return binary.BigEndian.AppendUint16(idKey(partSpace, id), uint16(number))
}

func queueKey(place Place) []byte {
	return binary.BigEndian.AppendUint16(idKey(queueSpace, place.ID), place.Table)
}

func hotKey(blob Blob) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{hotSpace}, uint64(max(0, blob.Created.UnixMilli()))), blob.ID[:]...)
}

func memberKey(warm *Warm) []byte {
	return binary.BigEndian.AppendUint64(idKey(memberSpace, warm.Volume.ID), uint64(warm.Offset))
}

func tableKey(space byte, table uint16) []byte {
	return binary.BigEndian.AppendUint16([]byte{space}, table)
}

// appendSuffix appends an id to an object key: a NUL, which sorts before any
// longer key, and then each half byte as a UTF-8 continuation byte, where no
// prefix or delimiter can match.
func appendSuffix(key []byte, id [16]byte) []byte {
	key = append(key, 0)
	for _, b := range id {
		key = append(key, 0x80|b>>4, 0x80|b&0x0f)
	}
	return key
}

// successor returns the least key above key.
func successor(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// CheckKey returns ErrKeyTooLong or ErrInvalidKey if no object can have the key.
func CheckKey(key string) error {
	if key == "" {
		return ErrInvalidKey
	}
	return checkText(key)
}

func checkText(text string) error {
	if len(text) > MaxKeyBytes {
		return ErrKeyTooLong
	}
	if !utf8.ValidString(text) || strings.IndexByte(text, 0) >= 0 {
		return ErrInvalidKey
	}
	return nil
}
