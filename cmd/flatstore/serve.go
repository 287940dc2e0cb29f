package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/internal/node/limits"
	"github.com/flatstore/flatstore/internal/node/standalone"
)

// maxDiskFiles catches a typo in --disks before it fills a directory with files.
const maxDiskFiles = 256

type serveFlags struct {
	node      standalone.Config
	diskCount int
	frontend  frontendFlags
	cluster   clusterFlags
	log       logFlags
}

func newServeCommand() *cobra.Command {
	f := serveFlags{cluster: clusterFlags{roles: limits.Roles{Gateway: true, Disks: true, Catalog: true}}}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve S3 from this machine's disks",
		Long: "Serve S3 from this machine's disks, in one process.\n\n" +
			"The root key comes from FLATSTORE_ACCESS_KEY and FLATSTORE_SECRET_KEY, and the master key\n" +
			"from FLATSTORE_MASTER_KEY, or from the files named by the same with _FILE. What is not set\n" +
			"is generated into the data directory.",
		Example: "  flatstore serve\n" +
			"  flatstore serve --create-bucket photos\n" +
			"  flatstore serve --data /var/lib/flatstore --listen :9000 \\\n" +
			"      --disk /dev/sdb --disk /dev/sdc --disk /dev/sdd",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return adviseCatalogServer(f.log.withOutput(cmd, f.run), f.node.Dir)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.node.Dir, "data", defaultDataDir, "`directory` for the catalog, the keys and the default disk")
	flags.StringArrayVar(&f.node.Disks, "disk", nil, "`path` of a blank block device or a file to use as a disk (repeatable)")
	flags.IntVar(&f.diskCount, "disks", 0, "use this many files in DIR/disks as disks (default 1)")
	flags.IntVar(&f.node.Replicas, "replicas", 0, "copies of all data (default 3, or one on each disk while there are fewer)")
	flags.StringSliceVar(&f.frontend.gateway.FirstBuckets, "create-bucket", nil, "make the bucket of this `name`, unless it exists (repeatable)")
	f.frontend.register(flags)
	registerDiskFlags(flags, &f.node.Disk)
	registerTimeoutFlags(flags, &f.node.Meta)
	f.cluster.registerListen(flags, "cluster-listen", "let other servers join, at this `address`")
	f.cluster.registerPlaintext(flags)
	f.cluster.registerHoldFormat(flags)
	f.log.register(flags)
	return cmd
}

func (f *serveFlags) validate(cmd *cobra.Command) error {
	switch given := cmd.Flags().Changed; {
	case f.node.Dir == "":
		return errors.New("--data is empty")
	case given("disks") && given("disk"):
		return errors.New("give --disk or --disks, not both")
	case given("disks") && (f.diskCount < 1 || f.diskCount > maxDiskFiles):
		return fmt.Errorf("--disks must be from 1 to %d", maxDiskFiles)
	case given("replicas") && f.node.Replicas < 1:
		return errors.New("--replicas must be at least 1")
	case f.cluster.listen == "" && (given("advertise") || given("plaintext")):
		return errors.New("--advertise and --plaintext need --cluster-listen")
	}
	for n := range f.diskCount {
		f.node.Disks = append(f.node.Disks, standalone.DiskPath(f.node.Dir, n))
	}
	return nil
}

func (f *serveFlags) run(cmd *cobra.Command, out *serverOutput) (err error) {
	if err := f.validate(cmd); err != nil {
		return err
	}
	ports, err := f.frontend.bind(cmd.OutOrStdout(), out.log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ports.close()) }()
	if err := f.checkDirectory(); err != nil {
		return err
	}
	secrets, err := findSecrets(secret.FindOrCreate, f.node.Dir)
	if err != nil {
		return err
	}
	cluster, err := f.cluster.configure(secret.FindOrCreate, f.node.Dir, out.log)
	if err != nil {
		return err
	}
	cluster.Catalog, f.node.CacheBytes = f.frontend.catalog, cluster.Limits.CacheBytes
	f.node.Objects, f.node.Warm, f.node.Secrets, f.node.Cluster = f.frontend.objects, f.frontend.warm, secrets.objects, cluster
	n, err := standalone.Open(cmd.Context(), f.node)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.Close()) }()
	return ports.serve(cmd.Context(), n, secrets, func() {
		out.greet(func(w io.Writer) { printWelcome(w, ports, f.node.Dir, secrets.root) })
	})
}

// checkDirectory refuses a data directory of a later release, or one that has lost its catalog. It runs before
// secrets are generated: new secrets could be mistaken for the lost ones, and a later release's directory must
// not be changed.
func (f *serveFlags) checkDirectory() error {
	if err := raftkv.CheckFormat(standalone.MetaDir(f.node.Dir)); err != nil {
		return err
	}
	err := standalone.CheckNotOrphaned(f.node)
	if _, orphaned := errors.AsType[*standalone.OrphanedError](err); orphaned {
		return fmt.Errorf("%w. To bring that catalog back, run:\n\n  %s", err, restoreCommandFor(f.node.Dir, f.node.Disks))
	}
	return err
}
