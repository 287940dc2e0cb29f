package objects

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A vault writes and reads "key" under one kind of encryption.
type vault struct {
	*fixture
	objects     *Store
	encryption  catalog.Encryption
	customerKey []byte
	// committed is every value that the catalog was sent.
	committed []byte
}

func underEachKind(t *testing.T, test func(*vault)) {
	for _, kind := range []catalog.EncryptionKind{catalog.ServerKey, catalog.NamedKey, catalog.CustomerKey} {
		t.Run(fmt.Sprint("kind ", kind), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(newVault(t, kind)) })
		})
	}
}

func newVault(t *testing.T, kind catalog.EncryptionKind) *vault {
	v := &vault{fixture: newFixture(t), encryption: catalog.Encryption{Kind: kind}}
	v.store.inspect = func(txn *kv.Txn) {
		for _, write := range txn.Writes {
			v.committed = append(v.committed, write.Value...)
		}
	}
	var stop func()
	v.objects, stop = v.gateway()
	stop()
	if kind == catalog.CustomerKey {
		var err error
		v.customerKey = seeded.Bytes(7, 32)
		v.encryption, err = CustomerEncryption(v.customerKey)
		v.must(err)
	}
	return v
}

func (v *vault) write(content Content) (*catalog.Object, error) {
	object := named("key")
	object.Encryption, content.CustomerKey = v.encryption, v.customerKey
	return object, v.objects.Put(v.t.Context(), v.bucket, object, content, nil)
}

func (v *vault) current() *catalog.Object {
	v.t.Helper()
	object, err := v.catalog.Object(v.t.Context(), v.bucket, "key", nil)
	v.must(err)
	return object
}

func (v *vault) expectRanges(random *rand.Rand, data []byte) {
	v.t.Helper()
	size := int64(len(data))
	spans := []Span{{0, size}, {size, 0}}
	for edge := int64(seal.FrameBytes); edge < size; edge += seal.FrameBytes {
		spans = append(spans, Span{edge - 1, 1}, Span{edge, 1}, Span{edge - 1, 2})
	}
	for range 5 {
		offset := random.Int64N(size + 1)
		spans = append(spans, Span{offset, random.Int64N(size - offset + 1)})
	}
	for _, span := range spans {
		reader, err := v.objects.Open(v.t.Context(), v.current(), span, v.customerKey)
		v.must(err)
		v.expect(reader, data[span.Offset:][:span.Length])
	}
}

// exposes reports whether the start or the end of a secret has reached the catalog or a disk.
func (v *vault) exposes(secret []byte) bool {
	stored := bytes.Clone(v.committed)
	for _, disk := range v.cluster.Disks {
		for _, id := range disk.IDs() {
			stored = append(stored, disk.Tract(id)...)
		}
	}
	return len(secret) >= 16 && (bytes.Contains(stored, secret[:16]) || bytes.Contains(stored, secret[len(secret)-16:]))
}

func awkwardSizes() []int {
	return []int{0, 1, 20, MaxInlineBytes, MaxInlineBytes + 1, seal.FrameBytes, seal.FrameBytes + 1, 2 * seal.FrameBytes}
}

func TestEncryptedObjectsOfAnySizeReadBackAndLeaveNoPlainText(t *testing.T) {
	random := seeded.Rand(t)
	underEachKind(t, func(v *vault) {
		for _, size := range awkwardSizes() {
			data := seeded.Bytes(1, size)
			digest := md5.Sum(data)
			for _, stated := range []int64{int64(size), UnknownSize} {
				object, err := v.write(Content{Body: iotest.DataErrReader(bytes.NewReader(data)), Size: stated, MD5: digest[:]})
				v.must(err)
				inline, trueMD5 := object.Parts[0].Blob == catalog.BlobID{}, v.encryption.Kind == catalog.ServerKey
				if object.Size != int64(size) || inline != (size <= MaxInlineBytes) || (object.MD5 == digest) != trueMD5 {
					v.t.Fatalf("%d bytes stated as %d: %+v, inline: %v", size, stated, object.Summary, inline)
				}
				v.expectRanges(random, data)
			}
			if v.exposes(data) || v.exposes(v.customerKey) {
				v.t.Fatalf("%d bytes, or their key, are stored in the clear", size)
			}
		}
	})
}

func TestUnencryptedBytesAreFoundWhereEncryptedOnesAreLookedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newVault(t, 0)
		for _, size := range []int{20, 5000} {
			data := seeded.Bytes(uint64(size), size)
			v.put(v.objects, "key", data)
			if !v.exposes(data) {
				t.Errorf("%d bytes were not found", size)
			}
		}
	})
}

func TestRangesOfAnEncryptedMultipartObject(t *testing.T) {
	random := seeded.Rand(t)
	underEachKind(t, func(v *vault) {
		upload, ctx := &catalog.Upload{Key: "key", Details: catalog.Details{Encryption: v.encryption}}, v.t.Context()
		v.must(v.catalog.CreateUpload(ctx, v.bucket, upload))
		var data []byte
		for i, size := range []int{seal.FrameBytes, 0, 1, 0, seal.FrameBytes + 1, 20} {
			part := seeded.Bytes(uint64(i), size)
			content := Content{Body: bytes.NewReader(part), Size: []int64{int64(size), UnknownSize}[i/3], CustomerKey: v.customerKey}
			_, err := v.objects.PutPart(ctx, v.bucket, upload, i+1, content)
			v.must(err)
			if v.exposes(part) {
				v.t.Fatalf("part %d is stored in the clear", i+1)
			}
			data = append(data, part...)
		}
		_, err := v.catalog.CompleteUpload(ctx, v.bucket, "key", upload.ID, func(_ *catalog.Upload, parts []catalog.Part) (*catalog.Object, error) {
			return &catalog.Object{Summary: catalog.Summary{Size: int64(len(data))}, Parts: parts}, nil
		}, nil)
		v.must(err)
		v.expectRanges(random, data)
	})
}

func TestABodyIsAcceptedOnlyAtItsVerifiedEnd(t *testing.T) {
	forged, lost := errors.New("bad signature"), fmt.Errorf("the source hung up: %w", io.EOF)
	for _, kind := range []catalog.EncryptionKind{0, catalog.ServerKey} {
		synctest.Test(t, func(t *testing.T) {
			v := newVault(t, kind)
			for _, size := range awkwardSizes() {
				refused := func(stated int, end, want error) {
					body := io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(end))
					if _, err := v.write(Content{Body: body, Size: int64(stated)}); !errors.Is(err, want) {
						t.Errorf("kind %d, %d bytes stated as %d and ending in %q: %v", kind, size, stated, end, err)
					}
				}
				for _, verdict := range []error{forged, lost, io.ErrUnexpectedEOF} {
					refused(size, verdict, verdict)
					refused(UnknownSize, verdict, verdict)
				}
				refused(size+1, io.EOF, ErrSize)
				if size > 0 {
					refused(size-1, io.EOF, ErrSize)
				}
			}
			v.expectBlobs("after all were refused", 0)
		})
	}
}

func TestOnlyItsOwnKeyOpensAnObject(t *testing.T) {
	underEachKind(t, func(v *vault) {
		_, err := v.write(contentOf([]byte("secret")))
		v.must(err)
		expect := func(what string, object *catalog.Object, key []byte, want error) {
			if _, err := v.objects.Open(v.t.Context(), object, whole(object), key); !errors.Is(err, want) {
				v.t.Errorf("%s: %v, want %v", what, err, want)
			}
		}
		switch object, other := v.current(), seeded.Bytes(8, 32); v.encryption.Kind {
		case catalog.ServerKey:
			object.Encryption.Kind = catalog.NamedKey
			expect("another kind", object, nil, seal.ErrForged)
		case catalog.NamedKey:
			object.Encryption.KeyName = "other"
			expect("another name", object, nil, seal.ErrForged)
			object.Encryption.KeyName, object.Encryption.Context = "", "other"
			expect("another context", object, nil, seal.ErrForged)
		case catalog.CustomerKey:
			expect("no key", object, nil, ErrWrongKey)
			expect("another key", object, other, ErrWrongKey)
			object.Encryption, err = CustomerEncryption(other)
			v.must(err)
			expect("another key and its proof", object, other, seal.ErrForged)
		}
	})
}

// A purpose goes into the key that opens what users have stored.
func TestPurposesKeepTheirForm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newVault(t, catalog.CustomerKey)
		if _, err := seal.Unwrap(v.customerKey, "flatstore customer key proof", []byte(v.encryption.Proof)); err != nil {
			t.Error(err)
		}
		for want, encryption := range map[string]catalog.Encryption{
			"flatstore part key, server":             {Kind: catalog.ServerKey},
			`flatstore part key, named "é" in "\"c"`: {Kind: catalog.NamedKey, KeyName: "é", Context: `"c`},
			"flatstore part key, customer":           v.encryption,
		} {
			if keys, err := v.objects.wrapperFor(encryption, v.customerKey); err != nil || keys.purpose != want {
				t.Errorf("%s: %+v, %v", want, keys, err)
			}
		}
	})
}
