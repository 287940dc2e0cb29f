package world

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tests/simulation/history"
	"github.com/flatstore/flatstore/tests/simulation/report"
)

// verify reads everything, in a cluster whose health is ok.
func (w *world) verify() {
	w.trace.event(report.Outcomes, "every object is read back")
	gateway := w.serversWith(gatewayRole)[0]
	if w.mayHaveLost() {
		// What check does not name as lost must be readable.
		w.must(w.checkData(true), "flatstore check")
		w.awaitHealth()
	}
	for _, key := range w.history.Keys() {
		w.must(w.load.get(gateway, key), "health is ok, and an acknowledged object cannot be read: "+key)
	}
	w.must(w.load.list(gateway, "plain/"), "health is ok, and a listing fails")
	w.mu.Lock()
	rotted, woundBack := w.round.rotted, w.round.woundBack
	w.mu.Unlock()
	if rotted {
		// Check reads tracts. Rot in a disk's journal or superblocks is mended only by the scrub.
		time.Sleep(w.plan.scrubInterval + 2*time.Second)
	}
	w.must(w.checkData(rotted), "flatstore check")
	if woundBack {
		w.must(w.checkData(true), "flatstore check --repair")
	}
	w.awaitHealth()
}

// checkData runs `flatstore check`. Unless it is to repair, nothing may lack a copy. An object
// may be lost only if the faults can have destroyed it, and is then deleted, as the manual says.
func (w *world) checkData(repair bool) error {
	gateway := w.serversWith(gatewayRole)[0]
	// An older copy of a disk goes unnoticed if all that it has missed is part of the catalog's backup. The manual says to repair.
	w.mu.Lock()
	backupMayLack := w.round.woundBack
	w.mu.Unlock()
	backupMayLack = backupMayLack || w.mayHaveLost()
	var lost []admin.Problem
	_, err := w.client.admin(gateway).Check(context.Background(), admin.CheckOptions{Repair: repair}, func(event admin.CheckEvent) {
		problem, tract := event.Problem, event.TractProblem
		switch {
		case problem != nil && problem.Verdict == admin.Lost && !problem.MayReturn:
			lost = append(lost, *problem)
		case !repair && problem != nil:
			w.failf("health is ok, and check finds %+v", *problem)
		case !repair && tract != nil && !backupMayLack:
			w.failf("health is ok, and check finds %+v", *tract)
		}
	})
	for _, problem := range lost {
		if !w.mayHaveLost() {
			w.failf("an object is lost, though no fault destroyed all its copies: %+v", problem)
		}
		target := targetOf(problem.Bucket, problem.Key, problem.Version, problem.UploadID)
		w.trace.event(report.Outcomes, "check names an object that the faults destroyed", target)
		err = errors.Join(err, w.load.discard(gateway, target))
	}
	return err
}

// discard deletes an object, a version or an unfinished upload.
func (l *workload) discard(gateway *server, target string) error {
	if strings.Contains(target, "?uploadId=") {
		return l.client.do(gateway, request{name: "AbortMultipartUpload", method: http.MethodDelete, target: target}).failure()
	}
	return l.remove(gateway, target)
}

// checkHealthIsHonest is for faults that have stood for a while. A gateway that says ok must serve, and no server may be out.
func (w *world) checkHealthIsHonest() {
	w.trace.event(report.Outcomes, "health is audited under lasting faults")
	for _, gateway := range w.serversWith(gatewayRole) {
		saysOK := func() (*admin.Status, bool) {
			status, err := w.client.admin(gateway).Status(context.Background())
			return status, err == nil && status.Health == admin.HealthOK
		}
		if _, ok := saysOK(); !ok {
			continue
		}
		var err error
		// A slow catalog is no outage, but a commit may then outlast the short periods that the plan has given the sweeper.
		if !slices.ContainsFunc(w.serversWith(metaserverRole), func(s *server) bool { return s.volume.IsSlow() }) {
			err = w.exercise(gateway)
		}
		status, ok := saysOK()
		// By giving a disk up, the operator has accepted the loss of what only that disk held.
		if ok && w.mayHaveLost() && slices.ContainsFunc(status.Disks, func(disk admin.Disk) bool { return disk.State == string(wire.DiskLost) }) {
			err = nil
		}
		if ok {
			w.must(errors.Join(err, w.outage(status)), fmt.Sprintf("%s says that health is ok, with the notes %q", gateway, status.Notes))
		}
	}
}

// exercise uploads and reads enough to touch every disk.
func (w *world) exercise(gateway *server) error {
	d := newDice(w.seed, "exercise")
	for range 12 {
		value := history.Value{ID: w.load.lastID.Add(1), Size: 5000}
		if err := w.load.put(gateway, fmt.Sprint(busyPrefix, d.IntN(busyKeys)), value, nil); err != nil {
			return fmt.Errorf("an upload fails: %w", err)
		}
		if err := w.load.get(gateway, w.load.anyKey(d)); err != nil {
			return fmt.Errorf("a download fails: %w", err)
		}
	}
	return nil
}

// outage returns an error if the cluster counts on something that does not work.
func (w *world) outage(status *admin.Status) error {
	for _, disk := range status.Disks {
		if d := w.driveAt(disk.Path); disk.Rows > 0 && d != nil && (d.server.isOut() || !d.TakesWrites()) {
			return fmt.Errorf("%s has %d rows, and takes no writes", d, disk.Rows)
		}
	}
	for _, s := range w.serversWith(metaserverRole) {
		if (s.role == serveRole || slices.Contains(status.Metaservers, s.address(clusterPort))) && (s.isOut() || !s.volume.TakesWrites()) {
			return fmt.Errorf("%s has a vote, and takes no writes", s)
		}
	}
	return nil
}

// checkLongRead deletes an object under a download that outlasts the grace period, which must finish all the same.
func (w *world) checkLongRead() {
	if !w.plan.largeObjects {
		return
	}
	w.trace.event(report.Outcomes, "a slow download outlasts its object")
	gateways, key := w.serversWith(gatewayRole), busyPrefix+"0"
	value := history.Value{ID: w.load.lastID.Add(1), Size: 2*tractBytes + 1}
	w.must(w.load.put(gateways[0], key, value, nil), "uploading a large object")
	reply, err := w.client.open(context.Background(), gateways[len(gateways)-1], request{method: http.MethodGet, target: key})
	w.must(err, "beginning a download")
	defer reply.Body.Close()
	w.must(w.load.remove(gateways[0], key), "deleting a large object")
	var received []byte
	for buf, end := make([]byte, 256<<10), time.Now().Add(3*w.plan.grace); time.Now().Before(end); time.Sleep(2 * time.Second) {
		n, _ := io.ReadFull(reply.Body, buf) // An error comes again below.
		received = append(received, buf[:n]...)
	}
	rest, err := io.ReadAll(reply.Body)
	if err != nil || !slices.Equal(append(received, rest...), bytesOf(value)) {
		w.failf("a download did not outlast the deletion of its object: %d of %d bytes, %v", len(received)+len(rest), value.Size, err)
	}
}

// checkNothingLeaks empties the buckets. The disks must then come to hold nothing but the catalog's backup.
func (w *world) checkNothingLeaks() {
	w.trace.event(report.Outcomes, "everything is deleted, and the disks empty")
	gateway := w.serversWith(gatewayRole)[0]
	w.eventually(10*time.Minute, "space is leaked", func(ctx context.Context) error {
		status, err := w.client.admin(gateway).Status(ctx)
		if err != nil || status.Counted && status.Objects == 0 && status.Hot.PhysicalBytes+status.Warm.PhysicalBytes == 0 {
			return err
		}
		for _, bucket := range []string{"plain", "versioned"} {
			targets, err := w.load.holdings(gateway, bucket)
			w.must(err, "listing what is left")
			for _, target := range targets {
				w.must(w.load.discard(gateway, target), "deleting "+target)
			}
		}
		time.Sleep(2 * time.Second)
		return fmt.Errorf("hot %+v, warm %+v, disks %+v, notes %q", status.Hot, status.Warm, status.Disks, status.Notes)
	})
}
