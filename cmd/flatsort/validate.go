package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/dataset"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
)

type validateFlags struct {
	cluster clusterFlags
	format  record.Format
}

func newValidateCommand() *cobra.Command {
	var f validateFlags
	cmd := &cobra.Command{
		Use:   "validate INPUT OUTPUT...",
		Short: "Check that blobs hold the input's records, in order",
		Long: "Check that the output blobs, end to end, are in the order of their keys, and have\n" +
			"the count and the order-independent checksum of the input's records.",
		RunE: f.run,
	}
	cmd.Flags().SortFlags = false
	registerFormat(cmd.Flags(), &f.format)
	f.cluster.register(cmd.Flags())
	return cmd
}

func (f *validateFlags) run(cmd *cobra.Command, guids []string) error {
	if len(guids) < 2 {
		return errors.New("give the GUID of the input, and then those that `flatsort sort` printed")
	}
	cluster, err := f.cluster.dial(cmd.Context())
	if err != nil {
		return err
	}
	defer cluster.Close()
	records, err := dataset.Validate(cmd.Context(), cluster, f.format, guids[0], guids[1:])
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: %d records, in order, with the input's checksum\n", records)
	return err
}
