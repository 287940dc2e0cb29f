package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/dataset"
)

type genFlags struct {
	cluster  clusterFlags
	spec     dataset.Spec
	size     byteSize
	replicas uint8
}

func newGenCommand() *cobra.Command {
	var f genFlags
	cmd := &cobra.Command{
		Use:     "gen",
		Short:   "Write a blob of random records, and print its GUID",
		Example: "  flatsort gen --size 4GB\n  flatsort gen --records 1000000 --keys skewed --seed 7 --text",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Int64Var(&f.spec.Records, "records", 0, "write this `number` of records")
	flags.Var(&f.size, "size", "write as many whole records as fit in this size")
	flags.StringVar((*string)(&f.spec.Keys), "keys", string(dataset.Uniform), "`distribution` of the keys: uniform, skewed or equal")
	flags.Uint64Var(&f.spec.Seed, "seed", 0, "the same `number` gives the same records")
	flags.BoolVar(&f.spec.Text, "text", false, "make each record a line of printable ASCII")
	registerFormat(flags, &f.spec.Format)
	registerReplicas(flags, &f.replicas)
	f.cluster.register(flags)
	return cmd
}

func (f *genFlags) validate(cmd *cobra.Command) error {
	if err := f.spec.Format.Check(); err != nil {
		return err
	}
	switch given, err := either(cmd.Flags(), "records", "size"); {
	case err != nil:
		return err
	case given == "":
		return errors.New("give --records or --size")
	case given == "size":
		f.spec.Records = int64(f.size) / int64(f.spec.Format.Bytes)
	}
	return f.spec.Check()
}

func (f *genFlags) run(cmd *cobra.Command) error {
	if err := f.validate(cmd); err != nil {
		return err
	}
	cluster, err := f.cluster.dial(cmd.Context())
	if err != nil {
		return err
	}
	defer cluster.Close()
	guid, err := dataset.Generate(cmd.Context(), cluster, f.spec, int(f.replicas))
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), guid)
	return err
}
