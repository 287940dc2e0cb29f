package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/secret"
)

func newPingCommand() *cobra.Command {
	var cluster clusterFlags
	cmd := &cobra.Command{
		Use:   "ping ADDRESS|URL",
		Short: "See whether one server answers",
		Long: "See whether one server answers, for health checks where there is no curl.\n\n" +
			"An address is that of a metaserver or tractserver, which must accept the cluster secret.\n" +
			"A URL is that of an admin port, which must be able to serve S3.",
		Example: "  flatstore ping 127.0.0.1:7000\n  flatstore ping http://127.0.0.1:9001",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), 5*time.Second)
			defer cancel()
			if strings.Contains(args[0], "://") {
				return pingAdmin(ctx, args[0])
			}
			return pingServer(ctx, args[0], cluster.plaintext)
		},
	}
	cluster.registerPlaintext(cmd.Flags())
	return cmd
}

func pingAdmin(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(url, "/")+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", request.URL, response.Status)
	}
	return nil
}

func pingServer(ctx context.Context, address string, plaintext bool) error {
	found, err := secret.Find(secret.ClusterSecret, "")
	if err != nil {
		return err
	}
	network, err := remote.NewNetwork(remote.Config{Secret: found.Value, Plaintext: plaintext})
	if err != nil {
		return err
	}
	defer network.Close()
	_, err = network.Founded(ctx, address)
	return err
}
