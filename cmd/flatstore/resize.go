package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/object/resize"
)

func registerResizeFlags(flags *pflag.FlagSet, config *gateway.Config) {
	config.ResizeMemoryBytes, config.ResizeCacheBytes = resize.DefaultMemoryBytes, resize.DefaultCacheBytes
	flags.Var(boundedSize{(*byteSize)(&config.ResizeMemoryBytes), resize.MinMemoryBytes, resize.MaxMemoryBytes}, "resize-memory",
		"the memory for resizing images; one that needs more is refused")
	flags.Var(boundedSize{(*byteSize)(&config.ResizeCacheBytes), 0, resize.MaxMemoryBytes}, "resize-cache",
		"the memory for keeping resized images; 0 keeps none")
	flags.Func("resize-workers", "the `number` of images to resize at once (default: half the cores, and at least 2)", func(text string) (err error) {
		config.ResizeWorkers, err = strconv.Atoi(text)
		if err != nil || config.ResizeWorkers < 1 {
			return errors.New("want a positive number")
		}
		return nil
	})
}

type boundedSize struct {
	*byteSize
	least, most int64
}

func (s boundedSize) Set(text string) error {
	err := s.byteSize.Set(text)
	if bytes := int64(*s.byteSize); err == nil && (bytes < s.least || bytes > s.most) {
		return fmt.Errorf("it must be from %s to %s", formatBytes(s.least), formatBytes(s.most))
	}
	return err
}

func newResizeCommand() *cobra.Command {
	var f clientFlags
	var request admin.ResizeRequest
	cmd := &cobra.Command{
		Use:   "resize NAME",
		Short: "Show or set the sizes at which a bucket serves its images",
		Long: "Show the sizes at which a bucket serves its images, after replacing them with those that are given.\n" +
			"A GET with ?width=200&height=200 then returns a JPEG, PNG, GIF or WebP resized, to whoever may\n" +
			"read the original. It can add &fit=contain, cover or fill, and &format=jpeg or png.",
		Example: "  flatstore bucket resize albums\n" +
			"  flatstore bucket resize albums --size 200x200 --size 1024x768\n" +
			"  flatstore bucket resize albums --off",
		Args:              oneArgument,
		ValidArgsFunction: completeBuckets(&f),
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, args []string) error {
			request.Bucket = args[0]
			if cmd.Flags().Changed("size") && len(request.Sizes) == 0 {
				return errors.New("--size is empty: give one such as 1024x768, or --off")
			}
			resizing, err := client.Resize(cmd.Context(), request)
			return f.print(cmd, resizing, err, func(out io.Writer) { printResizing(out, resizing) })
		}),
	}
	cmd.Flags().StringSliceVar(&request.Sizes, "size", nil, "allow this `WIDTHxHEIGHT` (repeatable)")
	cmd.Flags().BoolVar(&request.Off, "off", false, "serve only originals")
	f.registerWithJSON(cmd.Flags())
	return cmd
}

func printResizing(out io.Writer, resizing admin.Resizing) {
	sizes := strings.Join(resizing.Sizes, " ")
	if sizes == "" {
		sizes = "none (resizing is off)"
	}
	fmt.Fprintf(out, "BUCKET\tSIZES\n%s\t%s\n", resizing.Bucket, sizes)
}
