package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/meta/backup"
	"github.com/flatstore/flatstore/internal/meta/restore"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tractserver"
)

// restoreFlags are those of `restore` and of `catalog import`, which is a restore from an export.
type restoreFlags struct {
	dir     string
	paths   []string
	timeout time.Duration
	cluster clusterFlags
	config  restore.Config
	json    bool
}

func newRestoreCommand() *cobra.Command {
	var f restoreFlags
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Bring a lost catalog back from the disks",
		Long: "Make a new catalog in DIR from the backup that is kept on the disks. No data on them is changed.\n" +
			"Then start `flatstore serve` on DIR, or one `flatstore metaserver`, which the others join.",
		Example: "  flatstore restore --data /var/lib/flatstore --disk /dev/sd[b-d]\n" +
			"  flatstore restore --data /var/lib/flatstore --tractservers a:7001,b:7001,c:7001",
		RunE: f.run,
	}
	f.register(cmd.Flags())
	return cmd
}

func (f *restoreFlags) register(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.StringVar(&f.dir, "data", defaultDataDir, "`directory` for the catalog")
	flags.StringArrayVar(&f.paths, "disk", nil, "`path` of a disk that no server has open; more may follow (default: those that DIR has had)")
	registerDiskTimeout(flags, &f.timeout)
	f.cluster.registerMeta(flags, "tractservers", "`addresses` of tractservers that are running")
	f.cluster.registerPlaintext(flags)
	flags.BoolVar(&f.config.AcceptLoss, "accept-loss", false, "go on even if missing disks may hold newer data")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	// A variable left in the environment must not approve a loss of data.
	keepFromEnvironment(flags, "accept-loss")
}

func (f *restoreFlags) run(cmd *cobra.Command, morePaths []string) (err error) {
	switch {
	case f.dir == "":
		return errors.New("--data is empty")
	case len(morePaths) > 0 && len(f.paths) == 0:
		return fmt.Errorf("what is %q? Disks follow --disk", morePaths[0])
	case len(f.paths) == 0 && len(f.cluster.meta) == 0:
		f.paths, err = standalone.KnownDisks(f.dir)
		if err == nil && len(f.paths) == 0 {
			err = fmt.Errorf("%s names no disks: give --disk or --tractservers", absolute(f.dir))
		}
	}
	f.config.Dir = standalone.MetaDir(f.dir)
	if err = errors.Join(err, f.findMasterKeys(), f.checkNoCatalog()); err != nil {
		return err
	}
	closeDisks, err := f.openDisks(cmd.Context(), cmd.ErrOrStderr(), append(f.paths, morePaths...))
	defer closeDisks()
	if err != nil {
		return err
	}
	local := len(f.config.Disks)
	closeNetwork, err := f.dialDisks(cmd.Context(), cmd.ErrOrStderr())
	defer closeNetwork()
	if err != nil {
		return err
	}
	report, err := restore.Run(cmd.Context(), f.config)
	if err != nil {
		return explainRestore(err)
	}
	if local > 0 {
		err = standalone.Enrol(f.dir, report.Layout, report.Found[:local])
	}
	return errors.Join(err, f.print(cmd.OutOrStdout(), report))
}

// checkNoCatalog runs before the disks are opened: a running server has them locked, and this error is the clearer one.
func (f *restoreFlags) checkNoCatalog() error {
	if metaserver.Exists(f.config.Dir) {
		return fmt.Errorf("%s has a catalog. To replace it, stop its server and move that directory away", absolute(f.config.Dir))
	}
	return nil
}

func (f *restoreFlags) findMasterKeys() error {
	for name, into := range map[secret.Name]*string{secret.MasterKey: &f.config.MasterKey, secret.PreviousMasterKey: &f.config.PreviousMasterKey} {
		found, err := secret.Find(name, f.dir)
		*into = found.Value
		if err != nil && !errors.Is(err, secret.ErrNotSet) {
			return err
		}
	}
	return nil
}

// openDisks skips the disks that cannot be read or that hang, with a warning. The restore then says whether
// any data needs them.
func (f *restoreFlags) openDisks(ctx context.Context, warnings io.Writer, paths []string) (closeAll func(), err error) {
	disks, errs, done := make([]*tractserver.Witness, len(paths)), make([]error, len(paths)), make([]chan struct{}, len(paths))
	for i, path := range paths {
		done[i] = make(chan struct{})
		go func() {
			defer close(done[i])
			disks[i], errs[i] = tractserver.OpenWitnessContext(ctx, tractserver.Config{Path: absolute(path), Timeout: f.timeout})
		}()
	}
	for i, path := range paths {
		select {
		case <-done[i]:
		case <-time.After(2 * time.Second):
			fmt.Fprintf(warnings, "Waiting for %s\n", absolute(path))
			<-done[i]
		}
		switch failure := errs[i]; {
		case failure == nil:
			f.config.Disks = append(f.config.Disks, disks[i])
		case errors.Is(failure, tractserver.ErrInUse):
			err = cmp.Or(err, fmt.Errorf("%w: stop its server, or give that in --tractservers. If it hangs, name only the other disks with --disk", failure))
		case errors.Is(failure, base.ErrNewerFormat) || errors.Is(failure, fs.ErrPermission) || ctx.Err() != nil:
			err = cmp.Or(err, failure)
		default:
			fmt.Fprintf(warnings, "Going on without %v\n", failure)
		}
	}
	return func() {
		var closing sync.WaitGroup
		for _, disk := range disks {
			if disk != nil {
				closing.Go(func() { _ = disk.Close() }) // It has nothing to flush.
			}
		}
		closing.Wait()
	}, err
}

func (f *restoreFlags) dialDisks(ctx context.Context, warnings io.Writer) (closeNetwork func(), err error) {
	if len(f.cluster.meta) == 0 {
		return func() {}, nil
	}
	config, err := f.cluster.configure(secret.Find, f.dir, nil)
	if err != nil {
		return func() {}, err
	}
	network, err := remote.NewNetwork(remote.Config{Secret: config.Secret, Plaintext: config.Plaintext})
	if err != nil {
		return func() {}, err
	}
	for _, address := range config.Meta {
		disks, err := network.RestoreSources(ctx, address)
		if errors.Is(err, base.ErrWrongSecret) {
			return network.Close, err
		} else if err != nil {
			fmt.Fprintf(warnings, "Going on without the disks of %s: %v\n", address, err)
		}
		f.config.Disks = append(f.config.Disks, disks...)
	}
	return network.Close, nil
}

func explainRestore(err error) error {
	if errors.Is(err, backup.ErrNoBackup) {
		return fmt.Errorf("%w: give more of them, or bring an export in with `flatstore catalog import`", err)
	}
	if errors.Is(err, base.ErrUnreadable) {
		return fmt.Errorf("%w: check the disk's cable and try again, or go on without that part by giving --accept-loss", err)
	}
	loss, ok := errors.AsType[*restore.LossError](err)
	if !ok {
		return err
	}
	lines := append([]string{"nothing was restored:"}, loss.Losses...)
	for _, member := range loss.Missing {
		lines = append(lines, "missing: "+describeMember(member))
	}
	advice := "To go on all the same, give --accept-loss"
	if len(loss.Missing) > 0 {
		advice = "Give more of the disks, or go on with --accept-loss"
	}
	return fmt.Errorf("%s\n%s", strings.Join(lines, "\n  "), advice)
}
