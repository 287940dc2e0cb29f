package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// registerDomainFlags adds the flags that say where a process runs. Copies are kept in different places, and
// reads prefer a near one.
func registerDomainFlags(flags *pflag.FlagSet, domain *tlt.Domain) {
	flags.StringVar(&domain.Site, "site", "", "`name` of the site that this machine is in")
	flags.StringVar(&domain.Rack, "rack", "", "`name` of its rack")
	flags.StringVar(&domain.Host, "host", hostname(), "its own `name`")
}

func newSiteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "site",
		Short: "List, drain and give up sites",
		Long: "List, drain and give up sites. A site that is cut off is waited for, however long that takes.\n" +
			"To replace one, start the new disks under its name first, and then give the old ones up.",
		Example: "  flatstore site list\n  flatstore site lost oslo",
	}
	cmd.AddCommand(
		newStatusListCommand("site", "List the sites", func(status *admin.Status) any { return status.Sites },
			func(out io.Writer, status *admin.Status) error { return printSites(out, status.Sites) }),
		clusterCommand{
			kind: wire.DrainSite, use: "drain NAME", short: "Move a site's data to the others, so that it can be closed",
			example: "site drain oslo", choices: siteChoices, done: "Site %q is draining. Close it when `flatstore site list` no longer has it.",
		}.command(),
		clusterCommand{
			kind: wire.LoseSite, use: "lost NAME", short: "Give up for good all the disks of a site that are away",
			example: "site lost oslo", choices: siteChoices,
			done: "The disks of site %q that were away are given up. What they held is rebuilt from the other sites.",
		}.command(),
	)
	return cmd
}

func siteChoices(status *admin.Status) []string {
	return mapToStrings(status.Sites, func(site admin.Site) string { return site.Name })
}

func printSites(out io.Writer, sites []admin.Site) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SITE\tSTATE\tDISKS UP\tUSED\tCAPACITY")
	for _, site := range sites {
		name := printable(site.Name)
		if name == "" {
			name = `""`
		}
		fmt.Fprintf(table, "%s\t%s\t%d of %d\t%s\t%s\n", name, site.State, site.DisksUp, site.Disks,
			formatBytes(site.UsedBytes), formatBytes(site.CapacityBytes))
	}
	return table.Flush()
}
