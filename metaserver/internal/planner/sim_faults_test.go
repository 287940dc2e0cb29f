package planner_test

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	stormLength = 25 * time.Second
	// calmLimit allows for the longest back-off of a probe, and for some rounds of moves.
	calmLimit = 2 * time.Minute
	// quietLength is longer than anything that the planner waits for.
	quietLength = 5 * time.Second
)

// simulate runs one schedule, up to its first violation.
func simulate(seed uint64, bug bug) *world {
	w := &world{random: rand.New(rand.NewPCG(seed, 0)), bug: bug, seen: map[string]int{}}
	w.found()
	if w.chance(0.2) {
		w.lag()
	}
	// Each schedule leaves out some kinds of fault, so that others pile up.
	var faults []func()
	for _, fault := range []func(){
		w.crash, w.crash, w.cutPower, w.damage, w.fail, w.isolate, w.cutLink, w.changeLeader,
		w.join, w.drain, w.lose, w.raiseReplicas,
	} {
		if w.chance(0.65) {
			faults = append(faults, fault)
		}
	}
	for range min(len(faults), 1) * (4 + w.random.IntN(20)) {
		w.after(w.upTo(stormLength), faults[w.random.IntN(len(faults))])
	}
	w.runFor(stormLength)
	w.settle()
	return w
}

// found starts a cluster whose table is short, and whose rows may be badly spread.
func (w *world) found() {
	w.dropRate = []float64{0, 0.01, 0.05}[w.random.IntN(3)]
	w.slowRate = []float64{0.01, 0.05, 0.2}[w.random.IntN(3)]
	width := []int{1, 2, 3, 3, 3, 4}[w.random.IntN(6)]
	w.layout = &model.Layout{Epoch: 1, Replicas: width}
	for range width + w.random.IntN(4) {
		w.layout.Disks = append(w.layout.Disks, model.Member{Disk: w.newDisk().Disk, Version: 1})
	}
	w.layout.Tables = []*tlt.Table{w.shortTable(tlt.Hot, width)}
	if w.chance(0.5) {
		w.foundCell()
	} else if w.chance(0.4) {
		w.foundBlobTable()
	}
	w.history = []*model.Layout{w.layout}
	w.elect()
	for _, d := range w.disks {
		w.after(w.upTo(400*time.Millisecond), d.start)
	}
	for i := range host(clientCount) {
		(&client{w: w, host: firstClient + i, layout: w.layout}).work()
	}
}

func (w *world) shortTable(id tlt.TableID, width int) *tlt.Table {
	table := &tlt.Table{ID: id, Epoch: 1, Width: width}
	for i := range simRowsPerDisk * len(w.disks) {
		row := tlt.Row{Version: 1}
		for column := range width {
			row.Slots = append(row.Slots, tlt.Slot{Disk: w.disks[(i+column)%len(w.disks)].ID, Since: 1, Column: uint8(column)})
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

func (w *world) newDisk() *disk {
	d := &disk{w: w, Disk: tlt.Disk{
		ID: tlt.DiskID(len(w.disks) + 1), Weight: 2 + w.random.Uint64N(3),
		Domain: tlt.Domain{Rack: fmt.Sprint(w.random.IntN(4)), Host: fmt.Sprint(w.random.IntN(2))},
	}}
	w.disks = append(w.disks, d)
	return d
}

func (w *world) anyDisk() *disk { return w.disks[w.random.IntN(len(w.disks))] }

// outage is as often too short to be noticed as it is long enough for a replacement.
func (w *world) outage() time.Duration {
	return w.upTo([]time.Duration{time.Second, 4 * time.Second, 15 * time.Second}[w.random.IntN(3)])
}

func (w *world) stop(d *disk) {
	outage := w.outage()
	w.note("%v stops for %v", d, outage)
	d.server = nil
	w.after(outage, d.start)
}

func (w *world) crash() { w.stop(w.anyDisk()) }

func (w *world) cutPower() {
	for _, d := range w.disks {
		w.stop(d)
	}
	w.changeLeader()
}

// damage is found at a restart, and has taken some tracts.
func (w *world) damage() {
	d := w.anyDisk()
	w.stop(d)
	d.damaged = true
	for t := range d.tracts.all() {
		if w.chance(0.3) {
			w.note("%v loses tract %d", d, t)
			d.tracts.remove(t)
			w.harmed.add(t)
		}
	}
	for column := range d.shards {
		for t := range d.shards[column].all() {
			if w.chance(0.3) {
				w.note("%v loses shard %d of stripe %d", d, column, t)
				d.shards[column].remove(t)
				w.stripes.harmed.add(t)
			}
		}
	}
	w.checkTracts()
}

func (w *world) fail() {
	if s := w.anyDisk().server; s != nil {
		w.note("%v fails", s.disk)
		s.failed = true
		w.after(w.outage(), func() {
			if s.alive() {
				s.server = nil
				s.start()
			}
		})
	}
}

// lag makes a disk late until the calm. It gives the leader time to be sure of that before the storm.
func (w *world) lag() {
	d := w.anyDisk()
	w.note("%v is always late", d)
	w.late[d.host()] = true
	w.runFor(20 * time.Second)
	if says(fmt.Sprint(*w.leader.Overview(w.layout)), "always late") {
		w.seen["late disk"]++
	}
}

func (w *world) anyHost() host {
	if w.chance(0.3) {
		return []host{metaHost, firstClient, firstClient + 1}[w.random.IntN(3)]
	}
	return w.anyDisk().host()
}

func (w *world) isolate() {
	h, until, ways := w.anyHost(), w.now+w.outage(), 1+w.random.IntN(3)
	w.note("host %d is cut off until %v: out %v, in %v", h, until, ways&1 != 0, ways&2 != 0)
	for other := range hostCount {
		if ways&1 != 0 {
			w.cutUntil[h][other] = until
		}
		if ways&2 != 0 {
			w.cutUntil[other][h] = until
		}
	}
}

// cutLink cuts one way, most often to or from the metaservers: the host then
// goes on serving with an old layout.
func (w *world) cutLink() {
	from, to, until := metaHost, w.anyHost(), w.now+w.outage()
	if w.chance(0.3) {
		from = w.anyHost()
	}
	if w.chance(0.5) {
		from, to = to, from
	}
	w.note("host %d cannot reach host %d until %v", from, to, until)
	w.cutUntil[from][to] = until
}

func (w *world) changeLeader() {
	w.note("a new leader")
	w.elect()
}

func (w *world) join() {
	// One id is kept for a cluster that has lost all its disks.
	if len(w.disks) < maxDisks-1 {
		d := w.newDisk()
		w.note("%v arrives", d)
		d.start()
	}
}

func (w *world) drain() {
	d := w.anyDisk()
	w.command(wire.Command{Kind: wire.DrainDisk, Disk: d.ID})
	if w.chance(0.3) {
		w.after(w.outage(), func() {
			if !w.calm {
				w.command(wire.Command{Kind: wire.UndrainDisk, Disk: d.ID})
			}
		})
	}
}

// lose may name a disk that is alive, and that goes on until it is told.
func (w *world) lose() {
	d := w.anyDisk()
	if w.chance(0.7) {
		w.stop(d)
	}
	w.after(w.upTo(5*time.Second), func() {
		if !w.calm {
			w.command(wire.Command{Kind: wire.LoseDisk, Disk: d.ID})
		}
	})
}

func (w *world) raiseReplicas() {
	w.command(wire.Command{Kind: wire.SetReplicas, Replicas: min(5, w.layout.Replicas+1+w.random.IntN(2))})
}

// settle ends the faults, and expects the cluster to come to rest and stay there.
func (w *world) settle() {
	w.note("calm")
	w.calm = true
	for _, d := range w.disks {
		if d.server != nil && d.server.failed {
			d.server = nil
		}
		d.start()
	}
	// What was sent or queued in the storm arrives.
	w.runFor(2 * callTimeout)
	if len(w.layout.Holders()) == 0 {
		w.newDisk().start()
	}
	w.awaitRest()
	if w.cellIsStranded() && w.violation == nil {
		w.seen["dropped cell"]++
		w.droppingCell = true
		w.command(wire.Command{Kind: wire.DropCell, Table: cellID})
		w.awaitRest()
	}
	rest := w.layout
	if w.chance(0.5) {
		w.changeLeader()
	}
	w.runFor(quietLength)
	if w.layout != rest {
		w.violate(restLasts, "epoch %d was followed by %d", rest.Epoch, w.layout.Epoch)
	}
	w.checkHistory()
}

func (w *world) awaitRest() {
	for deadline := w.now + calmLimit; w.violation == nil; w.runFor(time.Second) {
		unrest := w.unrest()
		if unrest == "" {
			break
		}
		if w.now > deadline {
			w.violate(calmSettles, "%s", unrest)
		}
	}
}
