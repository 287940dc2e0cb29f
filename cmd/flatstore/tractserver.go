package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/tractserver"
)

// registerDiskFlags adds the settings that all of a process's disks share.
func registerDiskFlags(flags *pflag.FlagSet, config *tractserver.Config) {
	flags.Var((*byteSize)(&config.MaxBytes), "disk-size", "the most to use of each disk (default: all there is)")
	flags.Var((*byteSize)(&config.BytesPerSecond), "disk-bandwidth", "the most to read and write on each disk in a second (default: no limit)")
	flags.Var((*byteSize)(&config.Weight), "weight", "give each disk the share of one of this size (default: its capacity when it joined)")
	config.ScrubInterval = tractserver.DefaultScrubInterval
	flags.Var((*positiveDuration)(&config.ScrubInterval), "scrub-interval", "the time in which all data is read once, to find rot")
	registerDiskTimeout(flags, &config.Timeout)
	registerDomainFlags(flags, &config.Domain)
}

func registerDiskTimeout(flags *pflag.FlagSet, timeout *time.Duration) {
	*timeout = tractserver.DefaultTimeout
	flags.Var((*positiveDuration)(timeout), "disk-timeout", "go on without a disk while one read or write of it has taken longer than this")
}

type tractserverFlags struct {
	paths   []string
	disk    tractserver.Config
	cluster clusterFlags
	log     logFlags
}

func newTractserverCommand() *cobra.Command {
	var f tractserverFlags
	cmd := &cobra.Command{
		Use:   "tractserver --disk PATH...",
		Short: "Give a cluster this machine's disks",
		Long: "Give a cluster this machine's disks. A blank one is formatted, joins, and takes its\n" +
			"share of the data. One that is dead or hangs is left out until it answers.\n\n" + clusterSecretHelp,
		Example: "  flatstore tractserver --disk /dev/sd[b-e] --listen :7001 --meta a:7000,b:7000,c:7000 --rack r1",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return adviseServer(f.log.withOutput(cmd, f.run))
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&f.paths, "disk", nil, "`path` of a block device or a file; more may follow")
	f.cluster.registerListen(flags, "listen", "`address` of the port for the other servers")
	f.cluster.registerMeta(flags, "meta", "`addresses` of the metaservers")
	f.cluster.registerPlaintext(flags)
	f.cluster.registerHoldFormat(flags)
	registerDiskFlags(flags, &f.disk)
	f.log.register(flags)
	return cmd
}

func (f *tractserverFlags) run(cmd *cobra.Command, out *serverOutput) error {
	if len(f.paths) == 0 {
		return errors.New("--disk is required")
	}
	if err := f.cluster.require(true, true); err != nil {
		return err
	}
	config, err := f.cluster.configure(secret.Find, "", out.log)
	if err != nil {
		return err
	}
	return runNode(cmd.Context(), config, func(n *node.Node) error {
		paths := slices.Concat(f.paths, cmd.Flags().Args())
		places := make([]node.Place, len(paths))
		for i, path := range paths {
			places[i].Config = f.disk
			places[i].Path, places[i].Label = path, absolute(path)
		}
		return n.ServeDisks(cmd.Context(), places, func(place node.Place, disk node.Disk) {
			fmt.Fprintf(out.stdout, "Flatstore tractserver at %s: disk %s is %s\n", config.Address, disk.ID, place.Label)
		})
	})
}
