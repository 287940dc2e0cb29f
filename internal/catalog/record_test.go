package catalog

import (
	"encoding/hex"
	"reflect"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/kv"
)

// These bytes are on users' disks. A change that breaks this test needs a migration.
func TestStoredRecordsKeepTheirForm(t *testing.T) {
	when, id := time.UnixMilli(1e12).UTC(), [16]byte([]byte("0123456789abcdef"))
	checksum, headers := Checksum{Algorithm: 2, Composite: true, Digest: []byte{9}}, []Header{{"n", "v"}}
	part := Part{Size: 3, Blob: id, Inline: []byte("abc"), Number: 4, Modified: when, MD5: id, Checksum: checksum}
	bucket := &Bucket{Name: "b", ID: 7, Owner: "o", Region: "r", Created: when}
	plain := &Object{Summary: Summary{Key: "k", Size: 3}, Details: Details{Headers: headers}, Parts: []Part{{Size: 3, Blob: id}}}
	multipart := &Object{Summary: Summary{Key: "k", Size: 3, Modified: when, MD5: id, PartCount: 1, Checksum: checksum}, manifest: id}
	upload := &Upload{Key: "k", ID: id, Initiated: when, Details: Details{Headers: headers}, Checksum: checksum}
	place, epoch := Place{ID: id, Table: 2, Size: 9}, EpochState{5, when, 2}
	blob := Blob{ID: id, Size: 3, Created: when, Warm: &Warm{Volume: place, Offset: 4, Length: 5, Key: [32]byte{6}}}

	pin(t, "4262=01080712016f1a01722080a094a58d1d",
		nameKey(bucketSpace, "b"), bucket, encodeBucket, decodeBucket)
	pin(t, "4f00000000000000076b=01080352060a016e12017662140803121030313233343536373839616263646566",
		bucketKey(objectSpace, 7, "k"), plain, encodeObject, decodeObject)
	pin(t, "4f00000000000000076b=0108031080a094a58d1d1a103031323334353637383961626364656620012a07080210011a01095a1030313233343536373839616263646566",
		bucketKey(objectSpace, 7, "k"), multipart, encodeObject, decodeObject)
	pin(t, "5500000000000000076b008380838183828383838483858386838783888389868186828683868486858686=010a10303132333435363738396162636465661080a094a58d1d1a07080210011a010922060a016e120176",
		uploadKey(7, "k", id), upload, encodeUpload, decodeUpload)
	pin(t, "50303132333435363738396162636465660004=0108031210303132333435363738396162636465661a0361626320042880a094a58d1d3210303132333435363738396162636465663a07080210011a0109",
		partKey(id, 4), part, func(p Part) []byte { return encodePart(&p) }, decodePart)
	pin(t, "4d30313233343536373839616263646566=010a0208010a020802",
		idKey(manifestSpace, id), []Part{{Size: 1}, {Size: 2}}, encodeManifest,
		func(e kv.Entry) ([]Part, error) { return decodeManifest(e, 2) })
	pin(t, "51303132333435363738396162636465660002=0108021009",
		queueKey(place), place, encodePlace, decodePlace)
	pin(t, "48000000e8d4a5100030313233343536373839616263646566=01",
		hotKey(blob), []BlobID(nil), encodeIDs, decodeIDs[BlobID])
	pin(t, "58303132333435363738396162636465660000000000000004=01",
		memberKey(blob.Warm), []BlobID(nil), encodeIDs, decodeIDs[BlobID])
	pin(t, "4430313233343536373839616263646566=01080210031880a094a58d1d223c0a1030313233343536373839616263646566100218092004280532200600000000000000000000000000000000000000000000000000000000000000",
		idKey(blobSpace, id), blob, func(b Blob) []byte { return encodeBlob(b, 2) },
		func(e kv.Entry) (Blob, error) { b, _, err := decodeBlob(e); return b, err })
	pin(t, "45=0108051080a094a58d1d1802",
		[]byte{epochSpace}, epoch, encodeEpoch, decodeEpoch)
	pin(t, "5230313233343536373839616263646566=010a1030313233343536373839616263646566",
		idKey(pinSpace, id), []BlobID{id}, encodeIDs, decodeIDs[BlobID])
}

// pin checks a record against "key=value" in hexadecimal.
func pin[Record any](t *testing.T, stored string, key []byte, record Record, encode func(Record) []byte, decode func(kv.Entry) (Record, error)) {
	t.Helper()
	value := encode(record)
	if got := hex.EncodeToString(key) + "=" + hex.EncodeToString(value); got != stored {
		t.Errorf("%s is now %s", stored, got)
	}
	if got, err := decode(kv.Entry{Key: key, Value: value, Revision: 1}); err != nil || !reflect.DeepEqual(withoutOrigin(got), withoutOrigin(record)) {
		t.Errorf("%+v came back as %+v, %v", record, got, err)
	}
}

// withoutOrigin forgets which entry a record was read from.
func withoutOrigin(record any) any {
	switch record := record.(type) {
	case *Object:
		record.record = kv.KeyRevision{}
	case *Bucket:
		record.revision = 0
	}
	return record
}
