package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/limits"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/metaserver"
)

type metaserverFlags struct {
	dir     string
	config  metaserver.Config
	cluster clusterFlags
	log     logFlags
}

func newMetaserverCommand() *cobra.Command {
	f := metaserverFlags{cluster: clusterFlags{roles: limits.Roles{Catalog: true}}}
	cmd := &cobra.Command{
		Use:   "metaserver",
		Short: "Keep a cluster's catalog and tables",
		Long: "Keep a cluster's catalog and tables. Run one, three or five.\n\n" +
			"New ones with the same --peers found a cluster. A new one whose peers already have a\n" +
			"cluster joins it, in the place of any that was at its address.\n\n" + clusterSecretHelp,
		Example: "  flatstore metaserver --data /var/lib/flatstore --listen a:7000 --peers a:7000,b:7000,c:7000",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return adviseCatalogServer(f.log.withOutput(cmd, f.run), f.dir)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.dir, "data", "", "`directory` for the catalog; that of flatstore serve will do")
	f.cluster.registerListen(flags, "listen", "`address` of the port for the other servers")
	f.cluster.registerMeta(flags, "peers", "`addresses` of the metaservers (default: this one alone)")
	f.cluster.registerPlaintext(flags)
	f.cluster.registerHoldFormat(flags)
	flags.IntVar(&f.config.Replicas, "replicas", metaserver.DefaultReplicas, "copies of all data, in a new cluster")
	registerTimeoutFlags(flags, &f.config)
	f.log.register(flags)
	return cmd
}

const clusterSecretHelp = "All the servers of a cluster need the same FLATSTORE_CLUSTER_SECRET, of 16 characters\n" +
	"or more, or a file that holds it in FLATSTORE_CLUSTER_SECRET_FILE."

func (f *metaserverFlags) run(cmd *cobra.Command, out *serverOutput) error {
	switch {
	case f.dir == "":
		return errors.New("--data is required")
	case f.config.Replicas < 1:
		return errors.New("--replicas must be at least 1")
	}
	if err := f.cluster.require(true, false); err != nil {
		return err
	}
	config, err := f.cluster.configure(secret.Find, f.dir, out.log)
	if err != nil {
		return err
	}
	f.config.Dir, config.Metaserver = standalone.MetaDir(f.dir), &f.config
	return runNode(cmd.Context(), config, func(n *node.Node) error {
		n.Lead()
		fmt.Fprintf(out.stdout, "Flatstore metaserver at %s\n", config.Address)
		n.Go(func(ctx context.Context) error {
			layout, err := n.Reach(ctx)
			if err == nil && cmd.Flags().Changed("replicas") && layout.Replicas != f.config.Replicas {
				out.log.Warn("--replicas is only for a new cluster: use `flatstore replicas` to raise it", zap.Int("replicas", layout.Replicas))
			}
			if err == nil && layout.Replicas == 2 {
				out.log.Warn("with two copies, writes stop while either of their disks is down")
			}
			return nil
		})
		return n.Wait(cmd.Context())
	})
}
