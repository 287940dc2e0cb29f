package admin

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// sample emits the status as metrics. It leaves out values that are unknown, since a zero would be taken for a measurement.
func (s *Status) sample(to metricSink) {
	for _, health := range []Health{HealthOK, HealthDegraded, HealthUnavailable} {
		to.gauge("health", "1 for the state that the cluster is in, as this gateway sees it.", oneIf(s.Health == health), "state", string(health))
	}
	if s.Leader == "" {
		return
	}
	to.gauge("metaservers", "Metaservers that vote.", int64(len(s.Metaservers)))
	to.gauge("metaservers_silent", "Those of them that do not answer the leader.", int64(len(s.SilentMetaservers)))
	to.gauge("format", "The cluster's format number.", int64(s.Upgrade.Format))
	s.sampleDisks(to)
	if s.Rows > 0 {
		s.sampleRows(to)
	}
	if s.Counted {
		s.sampleUsage(to)
	}
}

func (s *Status) sampleRows(to metricSink) {
	to.gauge("replicas", "Copies of hot data.", int64(s.Replicas))
	to.gauge("rows", "Rows of all tables.", int64(s.Rows))
	to.gauge("rows_degraded", "Rows that lack a copy or a shard.", int64(s.RowsDegraded))
	to.gauge("rows_moving", "Rows that are handing a copy to another disk.", int64(s.RowsMoving))
	to.gauge("rows_unwritable", "Rows of S3's data that take no writes.", int64(s.RowsUnwritable))
	to.gauge("rows_unreadable", "Rows of S3's data that cannot be read.", int64(s.RowsUnreadable))
	for kind, progress := range map[string]Progress{"repair": s.Repair, "rebalance": s.Rebalance} {
		to.gauge("copy_left_bytes", "Bytes that disks have yet to copy from each other.", progress.BytesLeft, "kind", kind)
	}
	to.gauge("backup_complete", "1 if the disks hold a whole copy of the metaservers' store.", oneIf(s.Backup.Complete))
	to.send(prometheus.GaugeValue, "backup_lag_seconds", "How far that copy is behind.", s.Backup.LagSeconds)
}

func (s *Status) sampleUsage(to metricSink) {
	to.gauge("data_missing", "1 if data that has a name is known to have no good copy.", oneIf(s.DataMissing))
	to.gauge("objects", "Objects, with their old versions.", s.Objects)
	to.gauge("object_bytes", "Their size.", s.ObjectBytes)
	for name, tier := range map[string]Tier{"hot": s.Hot, "warm": s.Warm} {
		to.gauge("tier_logical_bytes", "Data that has a name, counted once.", tier.LogicalBytes, "tier", name)
		to.gauge("tier_physical_bytes", "Space on all disks, with copies and parity.", tier.PhysicalBytes, "tier", name)
		to.gauge("tier_dead_bytes", "Data that waits to be compacted or freed.", tier.DeadBytes, "tier", name)
	}
}

// sampleDisks drops the series of a disk that has left the cluster, so they do not pile up.
func (s *Status) sampleDisks(to metricSink) {
	states := map[wire.DiskState]int64{
		wire.DiskUp: 0, wire.DiskAway: 0, wire.DiskFailed: 0, wire.DiskDraining: 0, wire.DiskDrained: 0, wire.DiskLost: 0, wire.DiskJoining: 0,
	}
	for _, disk := range s.Disks {
		report := wire.DiskReport{State: wire.DiskState(disk.State)}
		states[report.State]++
		if report.State == wire.DiskLost || report.State == wire.DiskDrained {
			continue
		}
		labels := []string{"disk", disk.ID, "site", disk.Site, "rack", disk.Rack, "host", disk.Host}
		to.gauge("disk_up", "1 if the disk takes reads and writes.", oneIf(writable(report)), labels...)
		if !readable(report) {
			continue
		}
		to.gauge("disk_used_bytes", "Space that the disk has in use.", disk.UsedBytes, labels...)
		to.gauge("disk_free_bytes", "Space that it has for new data.", disk.FreeBytes, labels...)
		to.counter("disk_copied_bytes_total", "Bytes that it has copied from its peers.", disk.CopiedBytes, labels...)
		to.counter("disk_lost_tracts_total", "Times that it has found no good copy of a tract.", disk.LostTracts, labels...)
	}
	for state, count := range states {
		to.gauge("disks", "Disks, by state.", count, "state", string(state))
	}
}

func oneIf(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}
