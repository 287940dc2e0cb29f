package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/limits"
)

type gatewayFlags struct {
	blobs    writeonce.Options
	frontend frontendFlags
	cluster  clusterFlags
	log      logFlags
}

func newGatewayCommand() *cobra.Command {
	f := gatewayFlags{cluster: clusterFlags{roles: limits.Roles{Gateway: true}}}
	cmd := &cobra.Command{
		Use:   "gateway",
		Short: "Serve S3 from a cluster",
		Long: "Serve S3 from a cluster. A gateway keeps nothing, so run as many as you like, all with\n" +
			"the same FLATSTORE_ACCESS_KEY, FLATSTORE_SECRET_KEY and FLATSTORE_MASTER_KEY.\n\n" + clusterSecretHelp,
		Example: "  flatstore gateway --listen :9000 --meta a:7000,b:7000,c:7000",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.log.withOutput(cmd, f.run) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.cluster.registerMeta(flags, "meta", "`addresses` of the metaservers")
	f.cluster.registerPlaintext(flags)
	f.cluster.registerHoldFormat(flags)
	f.frontend.register(flags)
	f.cluster.limits.register(flags)
	registerDomainFlags(flags, &f.blobs.Here)
	flags.StringVar(&f.blobs.SpillDir, "tmp", os.TempDir(), "`directory` for the tracts of slow uploads, while they arrive")
	f.log.register(flags)
	return cmd
}

func (f *gatewayFlags) run(cmd *cobra.Command, out *serverOutput) (err error) {
	if err := f.cluster.require(false, true); err != nil {
		return err
	}
	config, err := f.cluster.configure(secret.Find, "", out.log)
	if err != nil {
		return err
	}
	secrets, err := findSecrets(secret.Find, "")
	if err != nil {
		return err
	}
	if err := checkWritable(f.blobs.SpillDir); err != nil {
		return fmt.Errorf("--tmp: %w", err)
	}
	ports, err := f.frontend.bind(cmd.OutOrStdout(), out.log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ports.close()) }()
	config.Name = ownAddress(f.frontend.listen, ports.s3, config.Meta)
	config.Catalog, f.blobs.CacheBytes = f.frontend.catalog, config.Limits.CacheBytes
	return runNode(cmd.Context(), config, func(n *node.Node) error {
		n.StartObjects(f.frontend.objects, f.frontend.warm, secrets.objects, f.blobs)
		return ports.serve(cmd.Context(), n, secrets, func() {
			out.greet(func(w io.Writer) { printAddresses(w, ports) })
		})
	})
}

// checkWritable creates and removes a file in dir, so that a directory that cannot be written is reported at the start.
func checkWritable(dir string) error {
	file, err := os.CreateTemp(dir, "flatstore-")
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}
