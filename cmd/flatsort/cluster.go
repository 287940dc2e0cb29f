package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
	"github.com/flatstore/flatstore/fds"
)

type clusterFlags struct {
	config  fds.Config
	dataDir string
}

func (f *clusterFlags) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&f.config.Meta, "meta", nil, "`addresses` of the metaservers, or the --cluster-listen of a serve")
	flags.StringVar(&f.dataDir, "data", "flatstore-data", "`directory` of a serve, for the cluster secret if that is not in the environment")
	flags.BoolVar(&f.config.Plaintext, "plaintext", false, "do not encrypt, to the cluster or between workers; must be as the cluster has it")
}

// dial connects to the cluster, and stores the cluster secret that it found in f.
func (f *clusterFlags) dial(ctx context.Context) (cluster store.Cluster, err error) {
	if len(f.config.Meta) == 0 {
		return cluster, errors.New("give --meta: the addresses of the metaservers, or the --cluster-listen of a `flatstore serve`")
	}
	trimAll(f.config.Meta)
	if f.config.Secret, err = fds.FindSecret(f.dataDir); err != nil {
		return cluster, err
	}
	if cluster.Client, err = fds.Dial(ctx, f.config); err != nil {
		return cluster, fmt.Errorf("connecting to %s: %w", strings.Join(f.config.Meta, ","), err)
	}
	return cluster, nil
}

func trimAll(addresses []string) {
	for i, address := range addresses {
		addresses[i] = strings.TrimSpace(address)
	}
}
