package fds_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/fds"
)

// In these examples, config is an fds.Config, and check ends the program on an error.

// A stream is written to a new blob, and read back by its GUID.
func Example() {
	ctx := context.Background()
	client, err := fds.Dial(ctx, config)
	check(err)
	defer client.Close()

	blob, err := client.Create(ctx, fds.CreateOptions{})
	check(err)
	defer blob.Close()
	writer := blob.NewWriter(ctx)
	_, err = io.Copy(writer, strings.NewReader("straight to the disks\n"))
	check(err)
	check(writer.Close())

	same, err := client.Open(ctx, blob.GUID())
	check(err)
	defer same.Close()
	reader := same.NewReader(ctx, 0, -1)
	defer reader.Close()
	_, err = io.Copy(os.Stdout, reader)
	check(err)
	check(client.Delete(ctx, blob.GUID()))
	// Output: straight to the disks
}

// Tracts are written at once, as many as the simultaneous limit.
func ExampleBlob_WriteTract() {
	ctx := context.Background()
	client, err := fds.Dial(ctx, config)
	check(err)
	defer client.Close()
	scratch, err := client.Create(ctx, fds.CreateOptions{Replicas: 1})
	check(err)
	defer scratch.Close()

	const tracts = 10
	_, err = scratch.Extend(ctx, tracts*fds.TractBytes)
	check(err)
	var writes errgroup.Group
	writes.SetLimit(client.SimultaneousLimit())
	for tract := range int64(tracts) {
		writes.Go(func() error { return scratch.WriteTract(ctx, tract, fmt.Appendf(nil, "tract %d", tract)) })
	}
	check(writes.Wait())

	buf := make([]byte, 7)
	_, err = scratch.ReadTract(ctx, 4, buf)
	check(err)
	fmt.Printf("%s\n", buf)
	// Output: tract 4
}

// Any number of programs may append to one blob. Each learns where its record lies.
func ExampleBlob_Append() {
	ctx := context.Background()
	client, err := fds.Dial(ctx, config)
	check(err)
	defer client.Close()
	journal, err := client.Create(ctx, fds.CreateOptions{})
	check(err)
	defer journal.Close()

	for _, record := range []string{"opened", "closed"} {
		offset, err := journal.Append(ctx, []byte(record))
		check(err)
		buf := make([]byte, len(record))
		_, err = journal.ReaderAt(ctx).ReadAt(buf, offset)
		check(err)
		fmt.Printf("%d: %s\n", offset, buf)
	}
	// Output:
	// 0: opened
	// 6: closed
}
