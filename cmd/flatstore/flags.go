package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"
)

const (
	defaultDataDir = "flatstore-data"
	defaultListen  = "127.0.0.1:9000"
	defaultAdmin   = "127.0.0.1:9001"

	// noVariable is the annotation of a flag that the environment does not set.
	noVariable = "no-variable"
)

// flagsFromEnvironment sets each flag that was not given from FLATSTORE_<FLAG>.
// There, commas separate the values of a flag that can be repeated.
func flagsFromEnvironment(flags *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "FLATSTORE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		text := strings.TrimSpace(os.Getenv(variable))
		if flag.Changed || text == "" || flag.Annotations[noVariable] != nil {
			return
		}
		values := []string{text}
		if _, repeats := flag.Value.(pflag.SliceValue); repeats {
			values = strings.Split(text, ",")
		}
		for _, value := range values {
			if err := flags.Set(flag.Name, strings.TrimSpace(value)); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", variable, err))
			}
		}
	})
	return errors.Join(errs...)
}

// keepFromEnvironment keeps FLATSTORE_ variables from setting these flags.
func keepFromEnvironment(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		flags.Lookup(name).Annotations = map[string][]string{noVariable: {}}
	}
}

// A byteSize is a flag such as 500GB or 64MiB.
type byteSize int64

func (s *byteSize) Type() string { return "size" }

func (s *byteSize) String() string {
	if *s == 0 {
		return "0"
	}
	return formatBytes(int64(*s))
}

func (s *byteSize) Set(text string) error {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || bytes > math.MaxInt64 {
		return errors.New("want a size such as 500GB or 64MiB")
	}
	*s = byteSize(bytes)
	return nil
}

// A positiveDuration is a flag for a duration that must be above zero.
type positiveDuration time.Duration

func (d *positiveDuration) Type() string { return "duration" }

func (d *positiveDuration) String() string { return time.Duration(*d).String() }

func (d *positiveDuration) Set(text string) error {
	duration, err := time.ParseDuration(text)
	if err != nil || duration <= 0 {
		return errors.New("want a positive duration such as 30s, 10m or 24h")
	}
	*d = positiveDuration(duration)
	return nil
}

func formatBytes(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }
