package fds_test

import (
	"bytes"
	"context"
	"io"
	"math"
	"testing"
	"testing/iotest"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
)

func TestAStreamComesBackWholeAndInParts(t *testing.T) {
	ctx, random := t.Context(), seeded.Rand(t)
	blob, data := create(t, dial(t), fds.CreateOptions{}), seeded.Bytes(1, 2*fds.TractBytes+70_000)
	must(t, second(blob.Append(ctx, data[:100])))
	writer := blob.NewWriter(ctx)
	must(t, second(writer.Write(data[100:fds.TractBytes+5])))
	must(t, second(writer.ReadFrom(bytes.NewReader(data[fds.TractBytes+5:]))))
	must(t, writer.Close())
	wantError(t, second(writer.Write(data)), fds.ErrClosed)

	other, err := dial(t).Open(ctx, blob.GUID())
	must(t, err)
	wantContent(t, other, data)
	for range 10 {
		offset := (1+random.IntN(2))*fds.TractBytes - random.IntN(200_000)
		buf := make([]byte, random.IntN(400_000))
		want := data[offset:min(offset+len(buf), len(data))]
		n, err := other.ReaderAt(ctx).ReadAt(buf, int64(offset))
		if !bytes.Equal(buf[:n], want) || (err != nil) != (n < len(buf)) {
			t.Fatalf("%d of %d bytes at %d, with error %v", n, len(buf), offset, err)
		}
	}
	reader := other.NewReader(ctx, fds.TractBytes-500, 1000)
	must(t, iotest.TestReader(reader, data[fds.TractBytes-500:][:1000]))
	must(t, reader.Close())
	wantError(t, second(reader.Read(data)), fds.ErrClosed)
}

func TestWhatIsUnwrittenReadsAsZeros(t *testing.T) {
	ctx, blob := t.Context(), create(t, dial(t), fds.CreateOptions{})
	must(t, second(blob.Extend(ctx, 1<<17)))
	for _, written := range []string{"", "a long first write", "shorter"} {
		if written != "" {
			must(t, blob.WriteTract(ctx, 0, []byte(written)))
		}
		buf := bytes.Repeat([]byte{1}, 1<<18)
		n, err := blob.ReadTract(ctx, 0, buf)
		must(t, err)
		if n != 1<<17 || string(bytes.TrimRight(buf[:n], "\x00")) != written || buf[n] != 1 {
			t.Fatalf("read %d bytes that begin %q, after writing %q", n, buf[:20], written)
		}
	}
}

func TestWhatIsOutOfRangeIsRefused(t *testing.T) {
	ctx, blob := t.Context(), create(t, dial(t), fds.CreateOptions{})
	must(t, second(blob.Extend(ctx, fds.TractBytes+10)))
	read := func(offset, length int64) error {
		reader := blob.NewReader(ctx, offset, length)
		defer reader.Close()
		return second(io.ReadAll(reader))
	}
	for _, err := range []error{
		second(blob.Extend(ctx, -1)), second(blob.Extend(ctx, math.MaxInt64)),
		blob.WriteTract(ctx, -1, nil), blob.WriteTract(ctx, 1, make([]byte, 11)), blob.WriteTract(ctx, 1<<41, nil),
		blob.WriteTract(ctx, 0, make([]byte, fds.TractBytes+1)), second(blob.ReadTract(ctx, 2, make([]byte, 1))),
		second(blob.ReaderAt(ctx).ReadAt(make([]byte, 1), -1)),
		read(-1, 1), read(fds.TractBytes, 11), read(fds.TractBytes+11, -1), read(1, math.MaxInt64),
	} {
		wantError(t, err, fds.ErrOutOfRange)
	}
}

func TestAHandleEndsWithItsBlob(t *testing.T) {
	ctx, client := t.Context(), dial(t)
	old := create(t, client, fds.CreateOptions{})
	guid := old.GUID()
	must(t, second(old.Append(ctx, []byte("old"))))
	wantError(t, second(client.Create(ctx, fds.CreateOptions{GUID: guid})), fds.ErrExist)
	wantGone := func() {
		t.Helper()
		for _, err := range []error{
			second(old.ReadTract(ctx, 0, make([]byte, 3))), old.WriteTract(ctx, 0, []byte("odd")),
			second(old.Size(ctx)), second(old.Append(ctx, []byte("more"))),
		} {
			wantError(t, err, fds.ErrNotExist)
		}
	}
	must(t, client.Delete(ctx, guid))
	wantError(t, client.Delete(ctx, guid), fds.ErrNotExist)
	wantError(t, second(client.Open(ctx, guid)), fds.ErrNotExist)
	wantGone()

	fresh := create(t, client, fds.CreateOptions{GUID: guid})
	must(t, second(fresh.Extend(ctx, 3)))
	wantContent(t, fresh, make([]byte, 3))
	must(t, second(fresh.Append(ctx, []byte("new"))))
	wantGone()
	wantContent(t, fresh, []byte("\x00\x00\x00new"))
}

func TestReplicationIsChosenForEachBlob(t *testing.T) {
	client := dial(t)
	for asked, want := range []int{2, 1, 2, 3} {
		blob := create(t, client, fds.CreateOptions{Replicas: asked})
		must(t, second(blob.Append(t.Context(), []byte("data"))))
		wantContent(t, blob, []byte("data"))
		if blob.Replicas() != want {
			t.Errorf("asked for %d copies and got %d, want %d", asked, blob.Replicas(), want)
		}
	}
	for _, asked := range []int{-1, 4} {
		wantError(t, second(client.Create(t.Context(), fds.CreateOptions{Replicas: asked})), fds.ErrReplicas)
	}
}

func TestS3sBlobsAreOutOfReach(t *testing.T) {
	ctx, client, s3 := t.Context(), dial(t), writeonce.New(cluster, writeonce.Options{})
	defer s3.Close()
	guid := fds.GUID(seeded.Bytes(seeded.Seed(t), 16))
	object, err := s3.Write(ctx, writeonce.Blob{GUID: guid, Table: writeonce.Hot, Size: 6}, bytes.NewReader([]byte("object")), nil)
	must(t, err)
	wantError(t, client.Delete(ctx, guid), fds.ErrNotExist)
	blob := create(t, client, fds.CreateOptions{GUID: guid})
	must(t, second(blob.Append(ctx, []byte("a blob"))))
	must(t, client.Delete(ctx, guid))
	reader := s3.NewReader(ctx, writeonce.Extent{Blob: object, Length: 6})
	defer reader.Close()
	if got, err := io.ReadAll(reader); string(got) != "object" {
		t.Fatalf("the object is now %q, %v", got, err)
	}

	blob = create(t, client, fds.CreateOptions{GUID: guid})
	must(t, second(blob.Append(ctx, []byte("a blob"))))
	must(t, second(s3.Sweep(ctx, map[writeonce.DiskID]bool{}, func(all []writeonce.Blob) ([]writeonce.Blob, error) { return all, nil })))
	wantContent(t, blob, []byte("a blob"))
}

func TestACancelledWriterAddsNothingMore(t *testing.T) {
	blob := create(t, dial(t), fds.CreateOptions{})
	ctx, cancel := context.WithCancel(t.Context())
	writer := blob.NewWriter(ctx)
	must(t, second(writer.Write([]byte("given up"))))
	cancel()
	wantError(t, writer.Close(), context.Canceled)
	wantContent(t, blob, nil)
}

func TestClosingEndsEveryCall(t *testing.T) {
	ctx, client := t.Context(), dial(t)
	closed, open := create(t, client, fds.CreateOptions{}), create(t, client, fds.CreateOptions{})
	must(t, closed.Close())
	wantError(t, second(closed.Size(ctx)), fds.ErrClosed)
	wantError(t, closed.NewWriter(ctx).Close(), fds.ErrClosed)
	must(t, second(open.Size(ctx)))
	must(t, client.Close())
	wantError(t, second(open.Size(ctx)), fds.ErrClosed)
	wantError(t, second(client.Open(ctx, open.GUID())), fds.ErrClosed)
}

func TestDialNamesAWrongSecret(t *testing.T) {
	wrong := config
	wrong.Secret += "!"
	wantError(t, second(fds.Dial(t.Context(), wrong)), fds.ErrWrongSecret)
}
