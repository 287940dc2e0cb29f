package catalog

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A keyChange is a change to "key", whose versions were those given, newest first.
type keyChange func(f *fixture, versions []*Object) error

func keyChanges() map[string]keyChange {
	changes := map[string]keyChange{
		"put":     func(f *fixture, _ []*Object) error { _, err := f.putVersion("key", 100, Lock{}); return err },
		"delete":  func(f *fixture, _ []*Object) error { return f.delete("key") },
		"enable":  func(f *fixture, _ []*Object) error { f.setVersioning(Versioned); return nil },
		"suspend": func(f *fixture, _ []*Object) error { f.setVersioning(Suspended); return nil },
	}
	for i := range 4 {
		changes[fmt.Sprint("erase ", i)] = func(f *fixture, versions []*Object) error {
			id, _ := ParseVersionID(versions[i].Version.String())
			return f.erase("key", id, false)
		}
	}
	changes["tag 1"] = func(f *fixture, versions []*Object) error {
		return f.WithObject(f.ctx, f.bucket, "key", &versions[1].Version, func(object *Object, err error) error {
			if errors.Is(err, ErrNoSuchKey) || errors.Is(err, ErrNoSuchVersion) {
				return nil
			}
			f.must(err)
			object.Tags = []Tag{{"k", "v"}}
			return f.UpdateObject(f.ctx, f.bucket, object, false)
		})
	}
	return changes
}

// play builds a key's versions, oldest first: o is an object and m a marker, in
// capitals if it is the null version. It returns what becomes of them.
func play(t *testing.T, history string, state Versioning, game func(*fixture, []*Object)) (outcome string) {
	f := newFixture(t)
	for i, kind := range history {
		f.setVersioning(map[bool]Versioning{true: Suspended, false: Versioned}[kind < 'a'])
		if kind == 'o' || kind == 'O' {
			f.put("key", int64(1+i))
		} else {
			f.must(f.delete("key"))
		}
	}
	f.setVersioning(state)
	game(f, f.versions())
	for _, v := range f.versions() {
		outcome += fmt.Sprintf("(%d null=%v latest=%v %v)", v.Size, v.Version.IsNull(), v.Latest, v.Tags)
	}
	return outcome
}

func TestARivalAtAnyStepLeavesWhatSomeOrderWould(t *testing.T) {
	random, changes := seeded.Rand(t), keyChanges()
	histories := []string{"oooo", "Oooo", "ooOo", "oooO", "ooom", "oomo", "oOmm", "Omom", "ooMo", "oooM", "oomm"}
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		for _, rivalName := range slices.Sorted(maps.Keys(changes)) {
			ours, rival := changes[name], changes[rivalName]
			history, state := histories[random.IntN(len(histories))], []Versioning{Versioned, Suspended}[random.IntN(2)]
			serial := []string{
				play(t, history, state, func(f *fixture, v []*Object) { f.must(errors.Join(ours(f, v), rival(f, v))) }),
				play(t, history, state, func(f *fixture, v []*Object) { f.must(errors.Join(rival(f, v), ours(f, v))) }),
			}
			for step := 1; step <= 4; step++ {
				got := play(t, history, state, func(f *fixture, v []*Object) {
					once := sync.OnceFunc(func() { f.must(rival(f, v)) })
					f.store.interrupt(step, once)
					f.must(ours(f, v))
					f.store.next, f.store.beforeRead = nil, nil
					once()
				})
				if !slices.Contains(serial, got) {
					t.Fatalf("%s in state %d: %s, with %s at step %d, left\n%s, and not one of\n%q", history, state, name, rivalName, step, got, serial)
				}
			}
		}
	}
}

// A marker that lands on a marker changes no record that an erasure has read.
func TestErasingAMarkerUncoversNothingIfAnotherHasLanded(t *testing.T) {
	f := newFixture(t)
	f.setVersioning(Versioned)
	f.put("key", 1)
	f.must(f.delete("key"))
	marker := f.versions()[0]
	f.store.race(func() { f.must(f.delete("key")) })
	f.must(f.erase("key", marker.Version, false))
	_, err := f.Object(f.ctx, f.bucket, "key", nil)
	f.expectError("under the second marker", err, ErrNoSuchKey)
}

func TestConcurrentWritersOfOneKeyLoseNoVersion(t *testing.T) {
	f, seed := newFixture(t), seeded.Seed(t)
	f.setVersioning(Versioned)
	kept := make([][]VersionID, 6)
	var workers sync.WaitGroup
	for worker := range kept {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(worker)))
			for range 60 {
				var version *Object
				var err error
				switch mine := kept[worker]; {
				case len(mine) > 0 && random.IntN(3) == 0:
					err, kept[worker] = f.erase("key", mine[len(mine)-1], false), mine[:len(mine)-1]
				case random.IntN(3) == 0:
					version, err = f.DeleteObject(f.ctx, f.bucket, Deletion{Key: "key"})
				default:
					version, err = f.putVersion("key", 1, Lock{})
				}
				if err != nil {
					t.Error(err)
				} else if version != nil {
					kept[worker] = append(kept[worker], version.Version)
				}
			}
		})
	}
	workers.Wait()
	var listed []VersionID
	for _, version := range slices.Backward(f.versions()) {
		listed = append(listed, version.Version)
	}
	if want := len(slices.Concat(kept...)); len(listed) != want {
		t.Fatalf("%d versions, want %d", len(listed), want)
	}
	for worker, want := range kept {
		if got := slices.DeleteFunc(slices.Clone(listed), func(id VersionID) bool { return !slices.Contains(want, id) }); !slices.Equal(got, want) {
			t.Errorf("worker %d wrote %v, and has %v", worker, want, got)
		}
	}
}

func TestAWalkSurvivesTheRemovalOfWhatItVisits(t *testing.T) {
	f, visited := newFixture(t), 0
	f.put("key", 1)
	f.setVersioning(Versioned)
	for range 1000 {
		f.must(f.delete("key"))
	}
	f.must(f.WalkVersions(f.ctx, f.bucket, "", "", func(page []*Object) error {
		visited += len(page)
		return f.erase("key", page[len(page)-1].Version, false)
	}))
	if left := len(f.versions()); visited != 1001 || left != 999 {
		t.Fatalf("visited %d, and left %d", visited, left)
	}
}
