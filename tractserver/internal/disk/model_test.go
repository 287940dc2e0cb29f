package disk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const modelTracts = 40

// An expectation lists what a recovery may find. The first choice is what the running
// disk has; the others were never acknowledged. A nil tract is absent.
type expectation struct {
	identity Identity
	tracts   [modelTracts][]*model.Tract
	records  []map[string][]byte
}

func newExpectation() expectation {
	m := expectation{records: []map[string][]byte{{}}}
	for i := range m.tracts {
		m.tracts[i] = []*model.Tract{nil}
	}
	return m
}

// check returns the model in which only what d holds is possible.
func (m expectation) check(d *Disk) (expectation, error) {
	if m.identity.Disk != 0 && d.Identity() != m.identity {
		return m, fmt.Errorf("disk is %v, was %v", d.Identity(), m.identity)
	}
	present := 0
	for number, choices := range m.tracts {
		info, ok := d.Stat(idOf(number))
		data, err := readWhole(d, idOf(number))
		if ok && err != nil {
			return m, err
		}
		i := slices.IndexFunc(choices, func(t *model.Tract) bool {
			return t == nil && !ok || t != nil && t.TractInfo == info && bytes.Equal(t.Data[0], data)
		})
		if i < 0 {
			return m, fmt.Errorf("tract %d is %+v (present: %t), none of its %d possible states", number, info, ok, len(choices))
		}
		m.tracts[number] = choices[i : i+1 : i+1]
		if ok {
			present++
		}
	}
	if counted := d.Usage().Tracts; counted != int64(present) {
		return m, fmt.Errorf("disk counts %d tracts, and has %d", counted, present)
	}
	records := d.Records()
	if !slices.ContainsFunc(m.records, func(r map[string][]byte) bool { return maps.EqualFunc(r, records, bytes.Equal) }) {
		return m, fmt.Errorf("the %d records are none of the %d possible sets", len(records), len(m.records))
	}
	if m.identity.Disk != 0 && m.identity != d.Identity() {
		return m, fmt.Errorf("disk %s has become %s", m.identity.Disk, d.Identity().Disk)
	}
	m.identity, m.records = d.Identity(), []map[string][]byte{records}
	return m, errors.Join(d.Damage(), audit(d))
}

// options keep a disk that has been opened from being formatted again.
func (m expectation) options() Options {
	if m.identity.Disk == 0 {
		return Options{}
	}
	return Options{Formatting: FormatNothing}
}

// recovers opens dev, checks it and closes it.
func (m expectation) recovers(dev *fake.Device) error {
	d, err := open(dev, m.options(), tightTuning())
	if err != nil {
		return err
	}
	_, err = m.check(d)
	return errors.Join(err, d.Close())
}

// A workload makes seeded changes to a disk, and keeps its model. It needs a synctest bubble.
type workload struct {
	expectation
	random *rand.Rand
	device *fake.Device
	disk   *Disk
	// tolerated is an error that calls may return.
	tolerated error
	// restarts has the workload close and reopen the disk now and then.
	restarts bool
}

func newWorkload(seed uint64) *workload {
	w := &workload{expectation: newExpectation(), random: rand.New(rand.NewPCG(seed, 0)), device: fake.NewBlockDevice(MinBytes)}
	if seed%2 == 1 {
		w.device = fake.NewFile(MinBytes)
	}
	return w
}

func (w *workload) open() (err error) {
	if w.disk, err = open(w.device, w.options(), tightTuning()); err != nil {
		return err
	}
	checked, err := w.check(w.disk)
	w.expectation = checked
	return err
}

func (w *workload) run(rounds int) error {
	for range rounds {
		var err error
		switch n := w.random.IntN(20); {
		case n == 0 && w.restarts:
			if err = w.disk.Close(); err == nil {
				err = w.open()
			}
		case n <= 1:
			// Taking the device's lock shows the race detector that the model
			// was written before any hook that a timer leads to.
			_, err = w.device.Info()
			time.Sleep(3 * w.disk.tuning.idleDelay)
			synctest.Wait()
		case n <= 4:
			err = w.setRecords()
		default:
			err = w.changeTracts()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *workload) unexpected(err error) error {
	if errors.Is(err, w.tolerated) {
		return nil
	}
	return err
}

func (w *workload) setRecords() error {
	change, after := map[string][]byte{}, maps.Clone(w.records[0])
	for range 3 {
		name := fmt.Sprint("rows/", w.random.IntN(4))
		change[name] = nil
		if w.random.IntN(3) == 0 {
			delete(after, name)
			continue
		}
		change[name] = noise(w.random.Uint64(), []int{0, 30, 700, 5000}[w.random.IntN(4)])
		after[name] = change[name]
	}
	w.records = append(slices.Clip(w.records), after)
	err := w.disk.SetRecords(change)
	if err == nil {
		w.records = []map[string][]byte{after}
	}
	return w.unexpected(err)
}

// changeTracts puts several writes and deletes in one batch, often of the same tract.
func (w *workload) changeTracts() error {
	var calls []func() error
	var numbers []int
	var targets []*model.Tract
	number := 0
	for range 1 + w.random.IntN(6) {
		if w.random.IntN(4) > 0 {
			number = w.random.IntN(modelTracts)
		}
		id := idOf(number)
		var target *model.Tract
		call := func() error { return w.disk.Delete([]model.TractID{id}, nil) }
		if w.random.IntN(4) > 0 {
			target = w.newTract(id)
			call = writer(w.disk, target)
		}
		w.tracts[number] = append(slices.Clip(w.tracts[number]), target)
		calls, numbers, targets = append(calls, call), append(numbers, number), append(targets, target)
	}
	errs := together(w.disk, calls...)
	for i, err := range errs {
		choices, target := w.tracts[numbers[i]], targets[i]
		switch {
		case errors.Is(err, base.ErrSuperseded) || errors.Is(err, base.ErrConflict):
			// Its stamp was too low, so it must never be found.
			errs[i] = nil
		case err != nil:
			if err := w.unexpected(err); err != nil {
				return err
			}
		case target == nil || choices[0] == nil || target.Stamp.Compare(choices[0].Stamp) >= 0:
			w.tracts[numbers[i]] = []*model.Tract{target}
		}
	}
	// What failed may still be found. What was outdated may not.
	for _, number := range numbers {
		w.tracts[number] = slices.Clone(slices.DeleteFunc(slices.Clone(w.tracts[number]), func(t *model.Tract) bool {
			i := slices.Index(targets, t)
			return t != nil && t != w.tracts[number][0] && i >= 0 && errs[i] == nil
		}))
	}
	for i, err := range errs {
		if err != nil {
			w.tracts[numbers[i]] = append(w.tracts[numbers[i]], targets[i])
		}
	}
	return nil
}

func (w *workload) newTract(id model.TractID) *model.Tract {
	length := []int{0, 1, 100, 100, 4096, 4096, 4097, 9000, 9000, smallTractBytes + 5000}[w.random.IntN(10)]
	data := noise(w.random.Uint64(), length)
	if w.random.IntN(10) == 0 {
		clear(data)
	}
	return tractOf(id, w.random.Uint64N(3), data)
}
