package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
)

// flagsFromEnvironment sets each flag that was not given from FLATSTORE_<FLAG>. It does not mark
// the flag as changed, so of two flags that exclude each other, the one on the command line wins.
func flagsFromEnvironment(flags *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "FLATSTORE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		text := strings.TrimSpace(os.Getenv(variable))
		if flag.Changed || text == "" {
			return
		}
		if err := flag.Value.Set(text); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", variable, err))
		}
		flag.Annotations = map[string][]string{fromEnvironment: {variable}}
	})
	return errors.Join(errs...)
}

const fromEnvironment = "from-environment"

// either returns which of two mutually exclusive flags is set, or "" for neither.
func either(flags *pflag.FlagSet, first, second string) (string, error) {
	strength := func(name string) int {
		if flags.Changed(name) {
			return 2
		}
		return len(flags.Lookup(name).Annotations[fromEnvironment])
	}
	switch a, b := strength(first), strength(second); {
	case a > b:
		return first, nil
	case b > a:
		return second, nil
	case a > 0:
		return "", fmt.Errorf("give --%s or --%s, not both", first, second)
	}
	return "", nil
}

func registerFormat(flags *pflag.FlagSet, format *record.Format) {
	flags.IntVar(&format.Bytes, "record-size", 100, "`bytes` in a record")
	flags.IntVar(&format.KeyBytes, "key-size", 10, "`bytes` in the key that begins a record")
}

func registerReplicas(flags *pflag.FlagSet, replicas *uint8) {
	flags.Uint8Var(replicas, "replicas", 0, "`copies` of what is written (default: the cluster's)")
}

// A byteSize is a flag such as 4GB or 64MiB.
type byteSize int64

func (s *byteSize) Type() string { return "size" }

func (s *byteSize) String() string {
	if *s == 0 {
		return "0"
	}
	return humanize.IBytes(uint64(*s))
}

func (s *byteSize) Set(text string) error {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || bytes > math.MaxInt64 {
		return errors.New("want a size such as 4GB or 64MiB")
	}
	*s = byteSize(bytes)
	return nil
}
