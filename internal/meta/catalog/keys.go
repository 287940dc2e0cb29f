package catalog

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// MaxKeyBytes is the length of the longest object key.
const MaxKeyBytes = 1024

// The first byte of a key says what kind of record it is. Numbers are
// big-endian.
//
//	A name                          an account
//	I email                         the same account, by its email address
//	K access key                    an issued key
//	Y                               the keyring
//	B name                          a bucket
//	S bucket id, kind               one of a bucket's documents
//	J bucket id                     how far a bucket's lifecycle rules have been applied
//	O bucket id, key                the current version of an object
//	V bucket id, key, suffix(^id)   a noncurrent version, or a delete marker
//	N bucket id, key                the id of the null version, if that is in V
//	M manifest id                   the parts of a multipart object
//	U bucket id, key, suffix(id)    an unfinished upload
//	P upload id, part number        a part of an unfinished upload
//	D blob id                       a blob and its reference count
//	H time created, blob id         the packer's index of hot blobs
//	G time created, blob id         the same, for blobs marked PackSoon
//	W volume id                     a volume
//	T remote copy id                a volume's copy in another site, or the XOR of two volumes
//	F                               volumes begun before this table epoch cannot be committed
//	X volume id, offset             a blob in a volume
//	C table                         a cell that takes no more volumes
//	Q id, table                     the free queue: a place that waits to be freed
//	R gateway id                    the blobs that a gateway's long reads pin
//	L name                          a lease or a bookmark
//	E                               the sweep state
//	Z                               the identity of a catalog that is not in the metaserver's store
//
// Lower-case letters are the metaserver's.
const (
	accountSpace    = 'A'
	emailSpace      = 'I'
	keySpace        = 'K'
	keyringSpace    = 'Y'
	bucketSpace     = 'B'
	documentSpace   = 'S'
	progressSpace   = 'J'
	objectSpace     = 'O'
	versionSpace    = 'V'
	nullSpace       = 'N'
	manifestSpace   = 'M'
	uploadSpace     = 'U'
	partSpace       = 'P'
	blobSpace       = 'D'
	hotSpace        = 'H'
	packSoonSpace   = 'G'
	volumeSpace     = 'W'
	remoteCopySpace = 'T'
	fenceSpace      = 'F'
	memberSpace     = 'X'
	closedSpace     = 'C'
	queueSpace      = 'Q'
	pinSpace        = 'R'
	leaseSpace      = 'L'
	sweepStateSpace = 'E'
	identitySpace   = 'Z'
)

// The first byte of a counter's name. Bucket id 0 stands for all buckets
// together.
//
//	N bucket id    objects, each version counted
//	S bucket id    bytes in objects and in the parts of unfinished uploads
//	H, W           bytes in hot and in warm blobs
//	G              bytes in the warm blobs that have redundancy in another site
//	M              bytes of the volumes that are kept as two copies
//	Q              bytes in hot copies that wait to be freed
//	L volume id    bytes of a volume that live blobs take
//	D              dead bytes in all volumes, queued or not, and bytes of queued remote copies
//	C table        volumes and remote copies in a cell, queued or not
//	P upload id    the number of times that a part of the upload was committed
const (
	objectCounter    = 'N'
	sizeCounter      = 'S'
	hotCounter       = 'H'
	warmCounter      = 'W'
	crossSiteCounter = 'G'
	mirroredCounter  = 'M'
	liveCounter      = 'L'
	deadCounter      = 'D'
	cellCounter      = 'C'
	queueCounter     = 'Q'
	partCounter      = 'P'
)

func nameKey(space byte, name string) []byte { return append([]byte{space}, name...) }

func idKey(space byte, id [16]byte) []byte { return append([]byte{space}, id[:]...) }

// bucketKey returns the key of name within a bucket's part of a space.
func bucketKey(space byte, bucket BucketID, name string) []byte {
	key := append(make([]byte, 0, bucketPrefixBytes+len(name)), space)
	return append(binary.BigEndian.AppendUint64(key, uint64(bucket)), name...)
}

const bucketPrefixBytes = 1 + 8

func documentKey(bucket BucketID, kind DocumentKind) []byte {
	return append(bucketKey(documentSpace, bucket, ""), byte(kind))
}

func versionKey(bucket BucketID, key string, id VersionID) []byte {
	return appendSuffix(bucketKey(versionSpace, bucket, key), id.inverted())
}

// versionsOf asks for the newest of a key's entries in versionSpace.
func versionsOf(bucket BucketID, key string, limit int) kv.Range {
	start := append(bucketKey(versionSpace, bucket, key), 0)
	return kv.Range{Start: start, End: kv.PrefixEnd(start), Limit: limit}
}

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
	space := byte(hotSpace)
	if blob.PackSoon {
		space = packSoonSpace
	}
	return append(binary.BigEndian.AppendUint64([]byte{space}, uint64(max(0, blob.Created.UnixMilli()))), blob.ID[:]...)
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
