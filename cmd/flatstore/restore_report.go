package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/restore"
)

// A restoreReport is what --json prints. The names are promised to scripts.
type restoreReport struct {
	// CutOff is null if only the tables were restored.
	CutOff          *time.Time `json:"cut_off"`
	Incarnation     int        `json:"incarnation"`
	Objects         int64      `json:"objects"`
	ObjectBytes     int64      `json:"object_bytes"`
	MissingDisks    []string   `json:"missing_disks"`
	Losses          []string   `json:"losses"`
	MasterKeyNeeded bool       `json:"master_key_needed"`
	// Of the access keys in an export, StillRevokedKeys were left out because they were revoked after it, and
	// UncheckedKeys could not be checked for that.
	StillRevokedKeys []string `json:"still_revoked_keys"`
	UncheckedKeys    []string `json:"unchecked_keys"`
}

func (f *restoreFlags) print(out io.Writer, r *restore.Report) error {
	if f.json {
		report := restoreReport{
			Incarnation: int(model.IncarnationOf(r.Layout.Epoch)), Objects: r.Usage.Objects, ObjectBytes: r.Usage.ObjectBytes,
			MissingDisks: []string{}, Losses: append([]string{}, r.Losses...), MasterKeyNeeded: r.Locked,
			StillRevokedKeys: append([]string{}, r.StillRevoked...), UncheckedKeys: append([]string{}, r.UncheckedKeys...),
		}
		if !r.TablesOnly {
			report.CutOff = &r.CutOff
		}
		for _, member := range r.Missing {
			report.MissingDisks = append(report.MissingDisks, member.ID.String())
		}
		return printJSON(out, report)
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if r.TablesOnly {
		fmt.Fprintln(table, "Restored\tthe tables. The catalog is in PostgreSQL, and was left as it is")
	} else {
		fmt.Fprintf(table, "Restored\t%s objects, %s\n", humanize.Comma(r.Usage.Objects), formatBytes(r.Usage.ObjectBytes))
		fmt.Fprintf(table, "Cut-off\t%s: what was acknowledged before then is back\n", r.CutOff.Format("2006-01-02T15:04:05.000Z07:00"))
	}
	if f.config.Export != nil {
		fmt.Fprintln(table, "\tbut for the data of objects that were deleted or moved to the warm tier after it")
	}
	fmt.Fprintf(table, "Disks\t%d found, %d missing\n", len(r.Found), len(r.Missing))
	for _, member := range r.Missing {
		fmt.Fprintf(table, "Missing\t%s\n", describeMember(member))
	}
	for _, loss := range r.Losses {
		fmt.Fprintf(table, "Loss\t%s\n", printable(loss))
	}
	for _, key := range r.StillRevoked {
		fmt.Fprintf(table, "Key\t%s was revoked after the export, and stays revoked\n", printable(key))
	}
	for _, key := range r.UncheckedKeys {
		fmt.Fprintf(table, "Key\t%s works, even if it was revoked after the export\n", printable(key))
	}
	if r.Locked {
		fmt.Fprintln(table, "Master key\tnot given, or not the right one. All is back but the encrypted objects and the issued keys.")
		fmt.Fprintln(table, "\tThey return when a gateway has it. If it is gone for good, see `flatstore master-key reset --help`.")
	}
	if err := table.Flush(); err != nil {
		return err
	}
	f.printNextSteps(out, r)
	return nil
}

func (f *restoreFlags) printNextSteps(out io.Writer, r *restore.Report) {
	data := "--data " + shellQuote(absolute(f.dir))
	var steps []string
	if len(r.Missing) > 0 {
		steps = append(steps, "If a missing disk still works, connect it before the first start, so that it can show whether this restore lacks anything.")
	}
	steps = append(steps, fmt.Sprintf("Start `flatstore serve %s`, or `flatstore metaserver %[1]s` and then the other metaservers, with empty directories.", data))
	if r.TablesOnly || f.config.External != nil {
		steps = append(steps, "Give --catalog to `serve`, or to every gateway.")
	}
	if len(r.Missing) > 0 {
		steps = append(steps, "Bring each missing disk back, or give it up with `flatstore disk lost`.")
	}
	if !r.TablesOnly {
		steps = append(steps, "If you revoked a key or tightened a policy after the cut-off, check that it still holds: see `flatstore key list`.")
	}
	steps = append(steps, "Run `flatstore check`, which names each object that is lost.")
	if !r.TablesOnly {
		steps = append(steps, "Run `flatstore catalog confirm`, which lets data that has no name be deleted.")
	}
	fmt.Fprintln(out)
	for i, step := range steps {
		fmt.Fprintf(out, "%d. %s\n", i+1, step)
	}
}

func describeMember(member model.Member) string {
	if place := strings.TrimSpace(member.Address + " " + member.Path); place != "" {
		return fmt.Sprintf("disk %s, last at %s", member.ID, printable(place))
	}
	return fmt.Sprint("disk ", member.ID)
}

// restoreCommandFor returns the command that restores a server's data directory.
func restoreCommandFor(dir string, disks []string) string {
	command := "flatstore restore --data " + shellQuote(absolute(dir))
	for _, disk := range disks {
		command += " --disk " + shellQuote(absolute(disk))
	}
	return command
}
