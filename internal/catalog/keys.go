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
//	Q blob id, table                a blob that waits to be freed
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
	queueSpace    = 'Q'
	pinSpace      = 'R'
	leaseSpace    = 'L'
	epochSpace    = 'E'
)

// Counters, likewise. Bucket id 0 stands for all buckets together.
//
//	N bucket id    objects
//	S bucket id    bytes in objects and in the parts of unfinished uploads
//	T table        bytes in blobs with references
//	Q              bytes in blobs that wait to be freed
//	P upload id    commits of parts
const (
	objectCounter = 'N'
	sizeCounter   = 'S'
	tableCounter  = 'T'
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

func queueKey(blob Blob) []byte {
	return binary.BigEndian.AppendUint16(idKey(queueSpace, blob.ID), blob.Table)
}

func tableKey(table uint16) []byte {
	return binary.BigEndian.AppendUint16([]byte{tableCounter}, table)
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
