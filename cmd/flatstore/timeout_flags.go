package main

import (
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/metaserver"
)

// minAwayAfter lets one heartbeat go missing.
const minAwayAfter = time.Second

// registerTimeoutFlags adds the timeouts after which a metaserver goes on without a disk, or gives up the lead.
func registerTimeoutFlags(flags *pflag.FlagSet, config *metaserver.Config) {
	config.AwayAfter, config.ProbeTimeout, config.ReplaceAfter = metaserver.DefaultAwayAfter, metaserver.DefaultProbeTimeout, metaserver.DefaultReplaceAfter
	flags.Var(durationAtLeast{&config.AwayAfter, minAwayAfter}, "away-after", "how long a disk's server may be silent before writes go on without it")
	flags.Var((*positiveDuration)(&config.ProbeTimeout), "probe-timeout", "how long a disk may take over a small write before writes go on without it")
	config.StallTimeout = metaserver.DefaultStallTimeout
	flags.Var(durationAtLeast{&config.StallTimeout, time.Second}, "stall-timeout", "how long a metaserver's own disk may hang before it gives up the lead")
	flags.Var((*positiveDuration)(&config.ReplaceAfter), "replace-after", "how long a disk may be away before the others take its place")
}

// A durationAtLeast is a flag that would do harm if it were too short.
type durationAtLeast struct {
	value *time.Duration
	least time.Duration
}

func (d durationAtLeast) Type() string { return "duration" }

func (d durationAtLeast) String() string { return d.value.String() }

func (d durationAtLeast) Set(text string) error {
	if err := (*positiveDuration)(d.value).Set(text); err != nil || *d.value >= d.least {
		return err
	}
	return fmt.Errorf("want at least %v", d.least)
}
