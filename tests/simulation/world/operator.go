package world

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/tests/simulation/report"
)

// maxDisks bounds the cost of a run.
const maxDisks = 20

// operatorActions go on amid the faults. A command that fails is not tried again, unless that is said.
func operatorActions() []fault {
	return inSection(report.Operator, []fault{
		{name: "add a disk", inject: addDisk},
		{name: "drain a disk", inject: drainDisk},
		{name: "give up a dead disk", inject: giveUpDisk},
		{name: "add a metaserver", fits: isCluster, inject: addMetaserver},
		{name: "remove a metaserver", fits: func(p plan) bool { return p.metaservers >= 3 }, inject: removeMetaserver},
		{name: "raise the format", fits: func(p plan) bool { return p.holdFormat }, inject: command(func(ctx context.Context, c *admin.Client) error {
			_, err := c.FinishUpgrade(ctx)
			return err
		})},
		{name: "pack the warm tier", inject: command(packWarmTier)},
		{name: "check and repair", inject: command(func(ctx context.Context, c *admin.Client) error {
			_, err := c.Check(ctx, admin.CheckOptions{Repair: true}, func(admin.CheckEvent) {})
			return err
		})},
	})
}

func packWarmTier(ctx context.Context, c *admin.Client) error {
	_, err := c.RunWarm(ctx, warm.Options{Recode: true}, func(admin.WarmProgress) {})
	return err
}

// order runs a command against some gateway.
func (w *world) order(d dice, run func(context.Context, *admin.Client) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	return run(ctx, w.client.admin(d.pick(w.serversWith(gatewayRole)...)))
}

func command(run func(context.Context, *admin.Client) error) func(*world, dice) *injection {
	return func(w *world, d dice) *injection { return &injection{targets: w.order(d, run)} }
}

// onDisk gives an order about the disk at a drive's path.
func onDisk(kind wire.CommandKind, target *drive) func(context.Context, *admin.Client) error {
	return func(ctx context.Context, c *admin.Client) error {
		status, err := c.Status(ctx)
		if err != nil {
			return err
		}
		at := slices.IndexFunc(status.Disks, func(disk admin.Disk) bool { return disk.Path == target.path })
		if at < 0 {
			return fmt.Errorf("status does not show %s", target)
		}
		return c.Execute(ctx, kind, status.Disks[at].ID)
	}
}

// restart stops a server as an operator does, and starts it again.
func (s *server) restart() { s.takeDown(terminated)() }

func addDisk(w *world, d dice) *injection {
	if len(w.drives()) >= min(maxDisks, w.plan.hosts*w.plan.disksPerHost+3) {
		return nil
	}
	s := d.pick(w.serversWith(tractserverRole)...)
	added := s.addDrive()
	s.restart()
	return &injection{targets: added}
}

// drainDisk first adds a disk beside the old one, so that the cluster keeps its shape.
func drainDisk(w *world, d dice) *injection {
	added := addDisk(w, d)
	if added == nil {
		return nil
	}
	time.Sleep(3 * time.Second)
	old := added.targets.(*drive).server.allDrives()[0]
	return &injection{targets: []any{old, w.order(d, onDisk(wire.DrainDisk, old))}}
}

// giveUpDisk is hasty: it does not wait for other disks that are out, as the manual advises.
func giveUpDisk(w *world, d dice) *injection {
	victim := w.victim(d)
	if victim == nil {
		return nil
	}
	victim.die()
	time.Sleep(d.between(time.Second, 5*time.Second))
	return &injection{targets: []any{victim, w.order(d, onDisk(wire.LoseDisk, victim))}}
}

func addMetaserver(w *world, d dice) *injection {
	if !w.mayChangeMetaservers() {
		return nil
	}
	s := w.addServer(metaserverRole, d.pick(w.serversWith()...).domain.Site)
	s.release()
	return &injection{targets: s}
}

// removeMetaserver insists, since nothing would tell it later whether an order with no answer was carried out.
func removeMetaserver(w *world, d dice) *injection {
	if len(w.serversWith(metaserverRole)) < 3 || !w.mayChangeMetaservers() {
		return nil
	}
	s := d.pick(w.serversWith(metaserverRole)...)
	remove := func(ctx context.Context, c *admin.Client) error {
		status, err := c.Status(ctx)
		switch {
		case err != nil:
			return err
		case len(status.Metaservers) == 0:
			return errors.New("there is no leader")
		case !slices.Contains(status.Metaservers, s.address(clusterPort)):
			return nil
		}
		return c.Execute(ctx, wire.RemoveMetaserver, s.address(clusterPort))
	}
	return &injection{s, func() {
		w.eventually(10*time.Minute, "removing "+s.name, func(context.Context) error { return w.order(d, remove) })
		w.retire(s)
	}}
}
