package catalog

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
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
	place, epoch := Place{ID: id, Table: 2, Size: 9}, SweepState{Period: 5, Began: when, Swept: 2}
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
		[]byte{sweepStateSpace}, epoch, encodeSweepState, decodeSweepState)
	pin(t, "5230313233343536373839616263646566=010a1030313233343536373839616263646566",
		idKey(pinSpace, id), []BlobID{id}, encodeIDs, decodeIDs[BlobID])
}

func fullDetails() Details {
	return Details{
		Headers: []Header{{"n", "v"}}, Tags: []Tag{{"k", ""}}, ACL: ACL{{"g", 3}},
		Lock:       Lock{Mode: Compliance, Until: time.UnixMilli(1e12).UTC(), Hold: HoldOn},
		Encryption: Encryption{Kind: NamedKey, KeyName: "n", Context: "c", Proof: "p", BucketKey: true},
	}
}

func fullObject() *Object {
	return &Object{
		Summary: Summary{Key: "k", Size: 1, Version: VersionID([]byte("0123456789abcdef")), Owner: "o", Class: "c"},
		Details: fullDetails(), Parts: []Part{{Size: 1, Inline: []byte("i"), WrappedKey: []byte("w")}},
	}
}

func fullBucket() *Bucket {
	return &Bucket{Name: "b", ID: 7, documents: [documentKinds]DocumentID{{1}, {2}, {3}, {4}, {5}}, Settings: Settings{
		Versioning: Suspended, Lock: LockSettings{Enabled: true, Mode: Governance, Days: 3, Years: 4},
		Quota: Quota{Bytes: 5, Objects: 6}, ACL: ACL{}, Ownership: "o", PublicAccess: &PublicAccessBlock{true, true, true, true},
		Encryption: EncryptionSettings{Kind: CustomerKey, KeyName: "n", BucketKey: true, BlockCustomerKeys: true},
	}}
}

func TestVersionsSettingsAndAccountsKeepTheirForm(t *testing.T) {
	when, object := time.UnixMilli(1e12).UTC(), fullObject()
	id := [16]byte(object.Version)
	marker := &Object{Summary: Summary{Key: "k", Version: VersionID{7: 1}, Marker: true}}
	upload := &Upload{Key: "k", ID: id, Initiator: "i", Owner: "o", Class: "c", IfMatch: "m", IfNoneMatch: "*", Details: fullDetails()}
	account, cold := &Account{Name: "a", Email: "E", Created: when}, Blob{ID: id, Size: 3, Created: when, PackSoon: true}
	key := &Key{AccessKey: "k", Account: "a", WrappedSecret: []byte("w"), Policy: []byte("p"), Created: when, Expires: when.Add(time.Second), Issue: 1}
	encodePointer := func(id *VersionID) []byte { return encodeNullPointer(*id) }

	pin(t, "4262=010807280230013801400348045005580662006a016f7208080110011801200178038201016e880101900101820210010000000000000000000000000000008a021002000000000000000000000000000000920210030000000000000000000000000000009a021004000000000000000000000000000000a2021005000000000000000000000000000000",
		nameKey(bucketSpace, "b"), fullBucket(), encodeBucket, decodeBucket)
	pin(t, "53000000000000000703=010a1030313233343536373839616263646566120174",
		documentKey(7, TagsDocument), Document{ID: id, Text: []byte("t")}, encodeDocument, decodeDocument)
	pin(t, "5600000000000000076b008c8f8c8e8c8d8c8c8c8b8c8a8c898c888c878c86898e898d898c898b898a8989=0108013210303132333435363738396162636465663a016f42016352060a016e120176620808011a0169420177aa01030a016bb201070a050a01671003b80102c00180a094a58d1dc80102d00102da01016ee2010163ea010170f00101",
		versionKey(7, "k", id), object, encodeObject, decodeObject)
	pin(t, "5600000000000000076b008f8f8f8f8f8f8f8f8f8f8f8f8f8f8f8e8f8f8f8f8f8f8f8f8f8f8f8f8f8f8f8f=013210000000000000000100000000000000004801",
		versionKey(7, "k", marker.Version), marker, encodeObject, decodeObject)
	pin(t, "4e00000000000000076b=010a1000000000000000010000000000000000",
		bucketKey(nullSpace, 7, "k"), &marker.Version, encodePointer, decodeNullPointer)
	pin(t, "4e00000000000000076b=01",
		bucketKey(nullSpace, 7, "k"), new(VersionID), encodePointer, decodeNullPointer)
	pin(t, "5500000000000000076b008380838183828383838483858386838783888389868186828683868486858686=010a103031323334353637383961626364656622060a016e1201762a016d32012a3a016f4201634a0169aa01030a016bb201070a050a01671003b80102c00180a094a58d1dc80102d00102da01016ee2010163ea010170f00101",
		uploadKey(7, "k", id), upload, encodeUpload, decodeUpload)
	pin(t, "4161=010a01611201451880a094a58d1d",
		nameKey(accountSpace, "a"), account, encodeAccount, decodeAccount)
	pin(t, "4965=010a01611201451880a094a58d1d",
		emailKey("E"), account, encodeAccount, decodeAccount)
	pin(t, "4b6b=010a01611201771a01702080a094a58d1d28e8a794a58d1d",
		nameKey(keySpace, "k"), key, encodeKey, decodeKey)
	pin(t, "47000000e8d4a5100030313233343536373839616263646566=01",
		hotKey(cold), []BlobID(nil), encodeIDs, decodeIDs[BlobID])
	pin(t, "4430313233343536373839616263646566=01080210031880a094a58d1d2801",
		idKey(blobSpace, id), cold, func(b Blob) []byte { return encodeBlob(b, 2) },
		func(e kv.Entry) (Blob, error) { b, _, err := decodeBlob(e); return b, err })
}

func FuzzRecords(f *testing.F) {
	f.Add(encodeObject(fullObject()))
	f.Add(encodeBucket(fullBucket()))
	f.Add(encodeUpload(&Upload{Initiator: "i", Details: fullDetails()}))
	f.Add(encodeManifest(fullObject().Parts))
	f.Add(encodeKey(&Key{Account: "a", Policy: []byte("p")}))
	f.Add(encodeBlob(Blob{Size: 1, Warm: &Warm{Length: 17}}, 1))
	f.Fuzz(func(t *testing.T, value []byte) {
		entry := kv.Entry{Key: bucketKey(objectSpace, 7, "12345678"), Value: value, Revision: 1}
		settles(t, entry, encodeBucket, decodeBucket)
		settles(t, entry, encodeDocument, decodeDocument)
		settles(t, entry, encodeUpload, decodeUpload)
		settles(t, entry, encodeAccount, decodeAccount)
		settles(t, entry, encodeKey, decodeKey)
		settles(t, entry, encodePlace, decodePlace)
		settles(t, entry, encodeSweepState, decodeSweepState)
		settles(t, entry, encodeIDs, decodeIDs[BlobID])
		settles(t, entry, encodeManifest, func(e kv.Entry) ([]Part, error) { return decodeManifest(e, 1) })
		settles(t, entry, func(b Blob) []byte { return encodeBlob(b, 1) }, func(e kv.Entry) (Blob, error) { b, _, err := decodeBlob(e); return b, err })
		if object, err := decodeObject(entry); err == nil && (object.Parts != nil || object.Marker || object.PartCount > 0) {
			settles(t, entry, encodeObject, decodeObject)
			entry.Value = encodeObject(object)
			if summary, err := decodeSummary(object.Key, entry); err != nil || summary.Version != object.Version || summary.Size != object.Size {
				t.Fatalf("%+v is listed as %+v, %v", object, summary, err)
			}
		}
	})
}

// settles checks that what can be read can be written, and is then rewritten unchanged.
func settles[Record any](t *testing.T, entry kv.Entry, encode func(Record) []byte, decode func(kv.Entry) (Record, error)) {
	t.Helper()
	record, err := decode(entry)
	if err != nil {
		return
	}
	entry.Value = encode(record)
	if again, err := decode(entry); err != nil || !bytes.Equal(encode(again), entry.Value) {
		t.Fatalf("%+v came back as %+v, %v", record, again, err)
	}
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
