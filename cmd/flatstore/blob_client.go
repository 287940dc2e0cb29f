package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/cluster/secret"
)

const (
	// dialTimeout outlasts an election.
	dialTimeout = 10 * time.Second

	clusterPortHint = "`flatstore serve` has such a port only if it is started with, say, --cluster-listen 127.0.0.1:7000"
)

// blobFlags are those of the commands that talk to the disks.
type blobFlags struct {
	meta      []string
	dir       string
	plaintext bool
}

func (f *blobFlags) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&f.meta, "meta", nil, "`addresses` of the metaservers, or the --cluster-listen address of a serve")
	flags.StringVar(&f.dir, "data", defaultDataDir, "`directory` in which to find the cluster secret, unless the environment has it")
	flags.BoolVar(&f.plaintext, "plaintext", false, "talk without TLS, if the servers do")
}

func (f *blobFlags) config() (config fds.Config, err error) {
	if len(f.meta) == 0 {
		return config, errors.New("--meta is required: the addresses of the metaservers. " + clusterPortHint)
	}
	for _, address := range f.meta {
		address = strings.TrimSpace(address)
		if err := checkAddress("meta", address); err != nil {
			return config, err
		}
		config.Meta = append(config.Meta, address)
	}
	config.Plaintext = f.plaintext
	config.Secret, err = fds.FindSecret(f.dir)
	if errors.Is(err, secret.ErrNotSet) {
		err = fmt.Errorf("%w, and %s has no secret: set it, or give the server's --data", err, absolute(f.dir))
	}
	return config, err
}

// connect dials the cluster, calls use with the client, and adds the next step to any error.
func (f *blobFlags) connect(ctx context.Context, use func(context.Context, *fds.Client) error) error {
	config, err := f.config()
	if err != nil {
		return err
	}
	dialing, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	client, err := fds.Dial(dialing, config)
	switch {
	case errors.Is(err, fds.ErrWrongSecret):
		return fmt.Errorf("%w: set %s, or give the server's --data", err, secret.ClusterSecret.Variable())
	case err != nil && ctx.Err() == nil:
		return fmt.Errorf("%w\n--meta must name a metaserver's port, and --plaintext agree with it. %s", err, clusterPortHint)
	case err != nil:
		return err
	}
	return adviseBlob(errors.Join(use(ctx, client), client.Close()))
}

// onBlob returns a command's RunE, which opens the blob that the first argument names and passes it to use.
func (f *blobFlags) onBlob(use func(*cobra.Command, *fds.Blob, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		guid, err := fds.ParseGUID(args[0])
		if err != nil {
			return err
		}
		return f.connect(cmd.Context(), func(ctx context.Context, client *fds.Client) error {
			blob, err := client.Open(ctx, guid)
			if err != nil {
				return err
			}
			return errors.Join(use(cmd, blob, args[1:]), blob.Close())
		})
	}
}

func adviseBlob(err error) error {
	var advice string
	switch {
	case errors.Is(err, fds.ErrExist):
		advice = "choose another --guid, or delete that blob with `flatstore blob rm`"
	case errors.Is(err, fds.ErrReplicas):
		advice = "lower --replicas, or add disks"
	case errors.Is(err, fds.ErrFull):
		advice = "delete something, or add a disk"
	case errors.Is(err, fds.ErrOutcomeUnknown):
		advice = "see with `flatstore blob stat` whether it took effect"
	case errors.Is(err, fds.ErrUnavailable):
		advice = "`flatstore status` says what is down"
	default:
		return err
	}
	return fmt.Errorf("%w; %s", err, advice)
}

// namedArgs requires one argument for each name, and gives the names in its error.
func namedArgs(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != len(names) {
			return fmt.Errorf("want %s; see `%s --help`", strings.Join(names, " and "), cmd.CommandPath())
		}
		return nil
	}
}
