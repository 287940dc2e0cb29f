package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/node/limits"
)

// limitFlags turn what the machine allows a server into a plan.
type limitFlags struct {
	flags       *pflag.FlagSet
	memoryBytes int64
}

func (f *limitFlags) register(flags *pflag.FlagSet) {
	f.flags = flags
	flags.Var((*byteSize)(&f.memoryBytes), "memory", "the memory to stay within (default: the cgroup's limit, else GOMEMLIMIT, else no limit)")
}

// memory returns the limit, or 0 if there is none, and what has set it.
func (f *limitFlags) memory() (bytes int64, source string) {
	if f.flags.Changed("memory") {
		return max(f.memoryBytes, 1), "--memory"
	}
	if bytes := limits.CgroupBytes(os.DirFS("/")); bytes > 0 {
		return bytes, "the cgroup"
	}
	if bytes := debug.SetMemoryLimit(-1); bytes < math.MaxInt64 {
		return max(bytes, 1), "GOMEMLIMIT"
	}
	return 0, ""
}

// givenSize returns the value of a size flag, or nil if it was not given. It adds a given flag to list, for error messages.
func (f *limitFlags) givenSize(name string, list *[]string) *int64 {
	if !f.flags.Changed(name) {
		return nil
	}
	value := f.flags.Lookup(name).Value.(interface{ bytes() int64 })
	*list = append(*list, fmt.Sprintf("--%s %s", name, formatBytes(value.bytes())))
	return new(value.bytes())
}

func (s *byteSize) bytes() int64 { return int64(*s) }

// plan shares the memory and open files among a server's parts. It refuses flags that ask for too little
// memory. If the cgroup or GOMEMLIMIT is too low it only warns, since the server may well run within that
// limit.
func (f *limitFlags) plan(roles limits.Roles, log *zap.Logger) (limits.Plan, error) {
	if f.flags == nil {
		return limits.Plan{}, nil // The command is no server.
	}
	files, err := limits.OpenFiles()
	if err != nil {
		return limits.Plan{}, err
	}
	var chosen []string
	memoryBytes, source := f.memory()
	given := limits.Given{
		Roles: roles, MemoryBytes: memoryBytes, OpenFiles: files,
		CacheBytes: f.givenSize("cache", &chosen), ResizeBytes: f.givenSize("resize-memory", &chosen), ResizeCacheBytes: f.givenSize("resize-cache", &chosen),
	}
	plan, err := limits.New(given)
	short, isShort := errors.AsType[*limits.ShortError](err)
	switch {
	case !isShort:
	case short.Files:
		return plan, fmt.Errorf("%w: raise the hard limit, with `ulimit -n`, systemd's LimitNOFILE or Docker's --ulimit nofile", err)
	case short.ChosenBytes > 0:
		return plan, fmt.Errorf("%s does not fit the limit set by %s: with that, %w. Give less, or allow more memory", strings.Join(chosen, " with "), source, err)
	case f.flags.Changed("memory"):
		return plan, fmt.Errorf("--memory is too low: %w", err)
	default:
		log.Warn("the memory limit is too low, so load may get this server killed: raise it", zap.String("set_by", source), zap.Error(err))
		given.MemoryBytes = short.Least
		plan, err = limits.New(given)
	}
	if err != nil {
		return plan, err
	}
	if source != "GOMEMLIMIT" && plan.HeapBytes > 0 {
		plan.HeapBytes = min(plan.HeapBytes, debug.SetMemoryLimit(-1))
	}
	log.Info("limits", describePlan(plan, source, files)...)
	return plan, nil
}

func describePlan(plan limits.Plan, source string, files int) []zap.Field {
	fields := []zap.Field{zap.String("memory", "no limit")}
	if plan.MemoryBytes > 0 {
		fields = []zap.Field{zap.String("memory", formatBytes(plan.MemoryBytes)), zap.String("set_by", source)}
	}
	size := func(name string, bytes int64) {
		if bytes > 0 {
			fields = append(fields, zap.String(name, formatBytes(bytes)))
		}
	}
	count := func(name string, number int) {
		if number > 0 {
			fields = append(fields, zap.Int(name, number))
		}
	}
	size("go_heap", plan.HeapBytes)
	size("cache", plan.CacheBytes)
	size("buffers", plan.BlobBytes)
	size("documents", plan.DocumentBytes)
	size("resize", plan.ResizeBytes)
	size("resize_cache", plan.ResizeCacheBytes)
	size("transfers", plan.TransferBytes)
	size("repair", plan.RepairBytes)
	size("catalog", plan.CatalogBytes)
	count("open_files", files)
	count("requests", plan.Requests)
	count("s3_connections", 2*plan.Requests)
	count("admin_connections", plan.AdminConnections)
	count("cluster_connections", plan.PortConnections)
	return fields
}
