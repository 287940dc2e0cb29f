package main

// plantedBreaks are bugs that the simulation must find within 200 seeds, or it has lost its teeth.
// The first five were in the first release.
func plantedBreaks() []plantedBreak {
	return []plantedBreak{
		{"a read error counts as corruption, and a returning disk drops the last copy", []edit{
			{"tractserver/internal/disk/read.go", "id, base.ErrUnreadable, err)", "id, base.ErrCorrupt, err)"},
			{"tractserver/handover.go", "if deleted || tract.Kind == model.Ruined {", "if deleted || true {"},
			{"tractserver/copy.go", "if len(former) > 0 {", "if false {"},
		}},
		{"an old copy of the catalog is not noticed", []edit{
			{"metaserver/trust.go", "if !verdict.Old {", "if true {"},
		}},
		{"an old copy of a disk is not noticed", []edit{
			{"tractserver/lineage.go", "next.generation++", ""},
		}},
		{"a leader whose disk hangs goes on leading", []edit{
			{"internal/meta/raftkv/watchdog.go", "s.diagnose(stalled)", "s.diagnose(false)"},
		}},
		{"a write waits for ever on a hung disk in its own process", []edit{
			{"tractserver/serve.go", "s.writeContext(ctx, tract, how)", "s.write(tract, how)"},
			{"tractserver/internal/disk/lane.go", "return len(l.began) > 0 &&", "return false &&"},
		}},
		{"a disk never flushes", []edit{
			{"tractserver/internal/disk/monitored_device.go", "err := g.device.Flush()", "var err error"},
		}},
		{"Raft's log is not flushed", []edit{
			{"internal/meta/raftkv/tail.go", "return t.file.SyncData()", "if len(entries) > 0 { return nil }; return t.file.SyncData()"},
		}},
		{"a write is acknowledged though one of its disks has refused it", []edit{
			{"internal/blob/rows/write.go", "return errors.Join(errs...)", "if slices.Contains(errs, nil) { return nil }; return errors.Join(errs...)"},
		}},
		{"a disk does not verify what it reads", []edit{
			{"tractserver/internal/disk/read.go", "all[len(sums):]); err != nil {", "all[len(sums):]); err != nil && false {"},
		}},
		{"the collector frees what a download still reads", []edit{
			{"internal/object/objects/collect.go", "return pinned[blob.ID]", "return pinned[blob.ID] && false"},
		}},
		{"a metaserver answers reads without asking whether it still leads", []edit{
			{"internal/meta/raftkv/store.go", "if !s.sole.Load() {\n\t\tif err := s.confirmations", "if s.ledTerm.Load() == 0 {\n\t\tif err := s.confirmations"},
		}},
		{"the sweeper finds no orphans", []edit{
			{"internal/meta/catalog/blob.go", "if place.ID.Expired(state.Period) &&", "if false &&"},
		}},
	}
}
