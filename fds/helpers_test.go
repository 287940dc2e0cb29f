package fds_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// The tests and examples share one cluster on loopback: three disks, with two copies.
var (
	config  = fds.Config{Secret: "a secret for the tests of fds", Plaintext: true}
	cluster *view.View
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "fds")
	check(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	config.Meta = []string{listener.Addr().String()}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	server, err := node.Open(ctx, node.Config{
		Listener: listener, Address: config.Meta[0], Meta: config.Meta, Secret: config.Secret, Plaintext: true,
		Metaserver: &metaserver.Config{Dir: filepath.Join(dir, "meta"), Replicas: 2, ReplaceAfter: time.Hour},
	})
	check(err)
	for i := range 3 {
		_, err := server.AddDisk(ctx, tractserver.Config{Path: filepath.Join(dir, fmt.Sprint(i)), MaxBytes: 1 << 30})
		check(err)
	}
	server.Lead()
	cluster = server.View
	for poll := time.Tick(10 * time.Millisecond); ; <-poll {
		layout, err := cluster.Refresh(ctx)
		check(err)
		if len(layout.Disks) == 3 && layout.Table(tlt.Hot) != nil {
			break
		}
	}
	cancel()
	m.Run()
	check(errors.Join(server.Close(), os.RemoveAll(dir)))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	wantError(t, err, nil)
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// second returns the error of a call that has a result too.
func second[T any](_ T, err error) error { return err }

func dial(t *testing.T) *fds.Client {
	t.Helper()
	client, err := fds.Dial(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, client.Close()) })
	return client
}

func create(t *testing.T, client *fds.Client, options fds.CreateOptions) *fds.Blob {
	t.Helper()
	blob, err := client.Create(t.Context(), options)
	must(t, err)
	return blob
}

func wantContent(t *testing.T, blob *fds.Blob, want []byte) {
	t.Helper()
	reader := blob.NewReader(t.Context(), 0, -1)
	defer reader.Close()
	got := bytes.NewBuffer(make([]byte, 0, len(want)))
	must(t, second(io.Copy(got, reader)))
	if !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("read %d bytes that differ from the %d written", got.Len(), len(want))
	}
}
