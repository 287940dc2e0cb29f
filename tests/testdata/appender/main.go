// Command appender is a user's program. Until it is killed, it uses each call of the
// library on the cluster of the metaservers that it is given, and prints a line for each round.
package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/flatstore/flatstore/fds"
)

func main() {
	ctx := context.Background()
	client, err := fds.Dial(ctx, fds.Config{Meta: os.Args[1:], Secret: os.Getenv("FLATSTORE_CLUSTER_SECRET")})
	check(err)
	for round := 0; ; round++ {
		// Every other blob has a table of its own.
		blob, err := client.Create(ctx, fds.CreateOptions{Replicas: 3 * (round % 2)})
		check(err)
		record := fmt.Appendf(nil, "record %d", round)
		_, err = blob.Extend(ctx, int64(len(record)))
		check(err)
		check(blob.WriteTract(ctx, 0, record))
		got := make([]byte, len(record))
		_, err = blob.ReadTract(ctx, 0, got)
		check(err)
		if !bytes.Equal(got, record) {
			log.Fatalf("read %q, not %q", got, record)
		}
		check(blob.Close())
		check(client.Delete(ctx, blob.GUID()))
		fmt.Println(round)
		time.Sleep(20 * time.Millisecond)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
