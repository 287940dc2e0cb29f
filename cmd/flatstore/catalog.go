package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/atomicfile"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/meta/pgkv"
)

func newCatalogCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "catalog", Short: "Export, import and confirm the catalog of names"}
	cmd.AddCommand(newExportCommand(), newImportCommand(), newConfirmCommand())
	return cmd
}

func newExportCommand() *cobra.Command {
	var f clientFlags
	var url string
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Copy the catalog to a file",
		Long: "Copy the catalog, as it is at one instant, to FILE or standard output. The server goes on serving.\n" +
			"It has the objects of 1 KiB or less and the keys of warm data, so keep it as you would the disks.",
		Example: "  flatstore catalog export catalog.bin\n  flatstore catalog export | gzip > catalog.gz",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if url != "" {
				return writeExport(args, func(out io.Writer) error { return exportDatabase(cmd.Context(), out, url) })
			}
			return f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
				return writeExport(args, func(out io.Writer) error { return client.Export(cmd.Context(), out) })
			})(cmd, args)
		},
	}
	f.register(cmd.Flags())
	cmd.Flags().StringVar(&url, "catalog", "", "read the PostgreSQL database at this `URL`, with no gateway")
	return cmd
}

// writeExport leaves an earlier export in place unless the new one is whole.
func writeExport(args []string, write func(io.Writer) error) error {
	bar := byteProgress{total: unknownTotal}
	defer bar.clear()
	metered := func(out io.Writer) error { return write(io.MultiWriter(out, &bar)) }
	switch {
	case len(args) > 0 && args[0] != "-":
		if info, err := os.Stat(args[0]); err == nil && !info.Mode().IsRegular() {
			return fmt.Errorf("%s is not a file: to write to a device or a pipe, use standard output", args[0])
		}
		return atomicfile.Stream(args[0], metered)
	case term.IsTerminal(int(os.Stdout.Fd())):
		return errors.New("an export is not text: give a file, or redirect the output")
	}
	return metered(os.Stdout)
}

func exportDatabase(ctx context.Context, out io.Writer, url string) error {
	store, err := pgkv.Open(ctx, url)
	if err != nil {
		return fmt.Errorf("--catalog: %w", err)
	}
	defer store.Close()
	heading, err := describeDatabase(ctx, store)
	if err != nil {
		return fmt.Errorf("--catalog: %w", err)
	}
	return export.Write(ctx, out, heading, store)
}

func describeDatabase(ctx context.Context, store *pgkv.Store) (export.Heading, error) {
	names := catalog.New(store)
	identity, err := names.Identity(ctx)
	if err != nil {
		return export.Heading{}, err
	}
	if identity == (catalog.Identity{}) {
		return export.Heading{}, errors.New("it has no catalog")
	}
	state, err := names.SweepState(ctx)
	if err != nil {
		return export.Heading{}, err
	}
	format, err := store.Format(ctx)
	return export.Heading{Cluster: identity.Cluster, Incarnation: model.Incarnation(state.Period.Incarnation()), Format: model.Format(format)}, err
}

func newImportCommand() *cobra.Command {
	var f restoreFlags
	var url string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Restore from an export, or move the catalog to or from PostgreSQL",
		Long: "Do as `flatstore restore` does, but take the catalog from an export: FILE, or - for standard input.\n" +
			"Stop the gateways and metaservers first. What was changed after the export is undone, and\n" +
			"objects that were deleted or moved to the warm tier since come back as names with no data.",
		Example: "  flatstore catalog import catalog.bin --data /var/lib/flatstore\n" +
			"  flatstore catalog import catalog.bin --data /var/lib/flatstore --catalog postgres://db/flatstore",
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			in := os.Stdin
			if args[0] != "-" {
				if in, err = os.Open(args[0]); err != nil {
					return err
				}
				defer in.Close()
			}
			if f.config.Export, err = export.NewReader(bufio.NewReader(in)); err != nil {
				return fmt.Errorf("%s: %w", in.Name(), err)
			}
			if url != "" {
				store, err := pgkv.Open(cmd.Context(), url)
				if err != nil {
					return fmt.Errorf("--catalog: %w", err)
				}
				defer store.Close()
				f.config.External = store
			}
			return f.run(cmd, args[1:])
		},
	}
	f.register(cmd.Flags())
	cmd.Flags().StringVar(&url, "catalog", "", "put it in the empty PostgreSQL database at this `URL` (default: in DIR)")
	return cmd
}

func newConfirmCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "confirm",
		Short: "Accept a restored catalog",
		Long: "After a restore or an import, data that the catalog does not name is kept, in case a newer\n" +
			"catalog turns up. This lets it be deleted.",
		Example: "  flatstore catalog confirm",
		Args:    cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			return f.print(cmd, map[string]bool{"confirmed": true}, client.Confirm(cmd.Context()), func(out io.Writer) {
				fmt.Fprintln(out, "The catalog is confirmed. Data that it does not name will be swept.")
			})
		}),
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}
