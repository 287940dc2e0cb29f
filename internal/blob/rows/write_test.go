package rows

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/tlt"
)

// writeToHungDisks makes one attempt that no disk answers, and returns its error.
func writeToHungDisks(t *testing.T, client *Client) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	id := model.TractID{Table: tlt.Hot}
	row, err := client.Row(ctx, id)
	if err != nil {
		t.Fatal(err)
	}
	began := time.Now()
	err = client.WriteAll(ctx, id, row, func(ctx context.Context, _ tlt.Slot) error {
		<-ctx.Done()
		return ctx.Err()
	})
	if took := time.Since(began); took > client.timeout+lateWrite {
		t.Fatalf("the write took %v", took)
	}
	return err
}

func TestWriteToOneCopyHasADeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := New(wiretest.NewCluster(1).View(), 5*time.Second)
		if err := writeToHungDisks(t, client); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestEvenAnUncomplainingWriterReportsADiskThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := wiretest.NewCluster(3)
		client := New(cluster.View(), 5*time.Second)
		client.WithoutFailureReports = true
		if err := writeToHungDisks(t, client); err == nil || !cluster.Disks[0].Suspected.Load() {
			t.Fatalf("got %v, and the disk was reported: %t", err, cluster.Disks[0].Suspected.Load())
		}
	})
}
