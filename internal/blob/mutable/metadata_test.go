package mutable

import (
	"encoding/hex"
	"errors"
	"reflect"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestMetadataKeepsItsStoredForm(t *testing.T) {
	const stored = "01" + "0802" + "1007" + "1801" + "2003" + "28ac02" + "3210" + "00000000000000aa" + "00000000000000bb"
	want := metadata{wire.BlobState{Sequence: 2, Life: 7, Live: true, Table: 3, Size: 300}, []outcome{{0xaa, 0xbb}}}
	record := want.encode()
	if got := hex.EncodeToString(record); got != stored {
		t.Errorf("encoded as %s", got)
	}
	if got, err := decodeMetadata(record); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("decoded as %+v, %v", got, err)
	}
}

func TestMetadataWithMoreOutcomesThanOperationsIsCorrupt(t *testing.T) {
	m := metadata{wire.BlobState{Sequence: 1}, make([]outcome, 2)}
	if _, err := decodeMetadata(m.encode()); !errors.Is(err, base.ErrCorrupt) {
		t.Fatal(err)
	}
}

func TestAPrimaryRefusesAnOperationOfALaterRelease(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		c.wantError(errorOf(c.disks[0].primary.Apply(c.Context(), wire.BlobOp{Kind: wire.DeleteBlob + 1}, tlt.Row{})), base.ErrNewerFormat)
	})
}
