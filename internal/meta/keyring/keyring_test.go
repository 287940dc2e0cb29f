package keyring

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A racedStore runs rival, once, just before a commit.
type racedStore struct {
	kv.Store
	rival func()
}

func (s *racedStore) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if rival := s.rival; rival != nil {
		s.rival = nil
		rival()
	}
	return s.Store.Commit(ctx, txn)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wrap(t *testing.T, ring *Ring) []byte {
	t.Helper()
	wrapped, err := ring.Wrap(t.Context(), "purpose", []byte("secret"))
	must(t, err)
	return wrapped
}

func expectUnwrap(t *testing.T, ring *Ring, want error, secrets ...[]byte) {
	t.Helper()
	for i, wrapped := range secrets {
		if got, err := ring.Unwrap(t.Context(), "purpose", wrapped); !errors.Is(err, want) || err == nil && string(got) != "secret" {
			t.Fatalf("secret %d: %q, %v; want %v", i, got, err, want)
		}
	}
}

func expectState(t *testing.T, ring *Ring, want State) {
	t.Helper()
	if got, err := ring.State(t.Context()); err != nil || got != want {
		t.Fatalf("%+v, %v; want %+v", got, err, want)
	}
}

func rotate(t *testing.T, ring *Ring) {
	t.Helper()
	_, err := ring.Rotate(t.Context())
	must(t, err)
}

func catalogWith(t *testing.T, record []byte) *catalog.Catalog {
	names := catalog.New(kvtest.NewMemory())
	must(t, names.UpdateKeyring(t.Context(), func([]byte) ([]byte, error) { return record, nil }))
	return names
}

func TestARotationRetiresTheOldMasterKeyAndLosesNothing(t *testing.T) {
	names := catalogWith(t, nil)
	old, both, peer := New(names, "old", ""), New(names, "new", "old"), New(names, "new", "old")
	expectState(t, old, State{})
	before, during := wrap(t, old), wrap(t, peer)
	expectState(t, both, State{Generations: 1, Outdated: true})
	expectUnwrap(t, old, nil, during)
	backup, err := names.Keyring(t.Context())
	must(t, err)

	rotate(t, both)
	after := wrap(t, both)
	expectUnwrap(t, peer, nil, before, during, after)
	expectUnwrap(t, New(names, "new", ""), nil, before, during, after)
	expectState(t, peer, State{Generations: 2})
	expectUnwrap(t, New(names, "old", ""), ErrWrongMasterKey, before, after)
	expectUnwrap(t, New(catalogWith(t, backup), "old", ""), seal.ErrForged, after, wrap(t, peer))
	if _, err := old.Wrap(t.Context(), "purpose", nil); !errors.Is(err, ErrWrongMasterKey) {
		t.Fatalf("a gateway that still has the old key: %v", err)
	}
}

func TestAWrongMasterKeyChangesNothing(t *testing.T) {
	names := catalogWith(t, nil)
	wrapped, wrong := wrap(t, New(names, "right", "")), New(names, "wrong", "also wrong")
	_, wrapping := wrong.Wrap(t.Context(), "purpose", nil)
	_, rotating := wrong.Rotate(t.Context())
	_, asking := wrong.State(t.Context())
	for _, err := range []error{wrapping, rotating, asking} {
		if !errors.Is(err, ErrWrongMasterKey) {
			t.Error(err)
		}
	}
	expectUnwrap(t, wrong, ErrWrongMasterKey, wrapped)
	expectUnwrap(t, New(names, "right", ""), nil, wrapped)
}

func TestTwoGatewaysAtOnceKeepEachOthersKeys(t *testing.T) {
	store := &racedStore{Store: kvtest.NewMemory()}
	names := catalog.New(store)
	first, second := New(names, "master", ""), New(names, "master", "")
	var rivals [][]byte
	store.rival = func() { rivals = append(rivals, wrap(t, second)) }
	made := wrap(t, first)
	expectState(t, first, State{Generations: 1})
	store.rival = func() {
		rotate(t, second)
		rivals = append(rivals, wrap(t, second))
	}
	rotate(t, first)
	expectState(t, second, State{Generations: 3})
	expectUnwrap(t, New(names, "master", ""), nil, rivals[0], rivals[1], made, wrap(t, first))
}

func TestADamagedSecretIsRefused(t *testing.T) {
	ring := New(catalogWith(t, nil), "master", "")
	expectUnwrap(t, ring, seal.ErrForged, make([]byte, 50))
	wrap(t, ring)
	rotate(t, ring)
	wrapped := wrap(t, ring)
	for i := range wrapped {
		flipped := bytes.Clone(wrapped)
		flipped[i] ^= 1
		expectUnwrap(t, ring, seal.ErrForged, flipped, wrapped[:i])
	}
}

// These bytes are on users' disks.
func TestTheRingKeepsItsForm(t *testing.T) {
	record, _ := hex.DecodeString("014f30eb93e96a1e50eb52b0c310b880aa916ee22535b273b3722be95c2ba0b8bd4de6af58a216320b4c841a42bd61ef9ec5b3859029c2318ff290840231f185b14a420a1ffd416fb0e78b6f54bd98ec93b22c08c7e4dd9d34783a9c7a923b66b0")
	wrapped, _ := hex.DecodeString("000000010c13cc36b39ef3bda85c017a3436ab9aebebd549ccf5b12d3c939f6c378970b3d528117ae34e")
	expectUnwrap(t, New(catalogWith(t, record), "master", ""), nil, wrapped)
	record[0]++
	if _, err := New(catalogWith(t, record), "master", "").Rotate(t.Context()); err == nil {
		t.Fatal("a ring of a newer format was rewritten")
	}
}
