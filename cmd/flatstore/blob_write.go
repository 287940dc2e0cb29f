package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/fds"
)

const (
	// maxRecordBytes is the most that append holds in memory, to add it in one piece.
	maxRecordBytes = 64 << 20
	// undoTimeout bounds the deletion of a blob that could not be filled.
	undoTimeout = 30 * time.Second
)

func newBlobPutCommand() *cobra.Command {
	var f blobFlags
	var options fds.CreateOptions
	cmd := &cobra.Command{
		Use:   "put FILE",
		Short: "Store a file as a new blob, and print its GUID",
		Long: "Store a file, or standard input for -, as a new blob. Its GUID is printed once all of it is\n" +
			"durable. If that fails or is interrupted, the blob is deleted.",
		Example: "  flatstore blob put film.mp4 --meta a:7000,b:7000,c:7000\n" +
			"  tar c scratch | flatstore blob put - --replicas 1 --meta a:7000",
		Args: namedArgs("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("replicas") && options.Replicas < 1 {
				return errors.New("--replicas must be at least 1")
			}
			in, err := openInput(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			defer in.close()
			return f.connect(cmd.Context(), func(ctx context.Context, client *fds.Client) error {
				return putBlob(ctx, client, options, in, cmd.OutOrStdout())
			})
		},
	}
	f.register(cmd.Flags())
	cmd.Flags().IntVar(&options.Replicas, "replicas", 0, "copies of this blob (default: as many as the cluster keeps)")
	cmd.Flags().Func("guid", "the blob's `GUID`, 32 hexadecimal digits (default: a random one)", func(text string) (err error) {
		options.GUID, err = fds.ParseGUID(text)
		if err == nil && options.GUID == (fds.GUID{}) {
			return errors.New("a GUID of zeros names no blob")
		}
		return err
	})
	return cmd
}

func putBlob(ctx context.Context, client *fds.Client, options fds.CreateOptions, in *blobInput, out io.Writer) error {
	// A random GUID is nobody else's, so it is safe to delete even if the outcome of the create is unknown.
	randomGUID := options.GUID == fds.GUID{}
	if randomGUID {
		rand.Read(options.GUID[:])
	}
	blob, err := client.Create(ctx, options)
	if err != nil {
		if randomGUID && (errors.Is(err, fds.ErrOutcomeUnknown) || ctx.Err() != nil) {
			return undoPut(ctx, client, options.GUID, err)
		}
		return err
	}
	err = errors.Join(streamToBlob(ctx, blob, in), blob.Close())
	in.progress.clear()
	if err == nil {
		_, err = fmt.Fprintln(out, options.GUID)
	}
	if err != nil {
		return undoPut(ctx, client, options.GUID, err)
	}
	return nil
}

func undoPut(ctx context.Context, client *fds.Client, guid fds.GUID, cause error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoTimeout)
	defer cancel()
	if err := client.Delete(ctx, guid); err != nil && !errors.Is(err, fds.ErrNotExist) {
		return fmt.Errorf("a part of the blob may be left, for `flatstore blob rm %s`: %w", guid, cause)
	}
	return fmt.Errorf("nothing was stored: %w", cause)
}

func streamToBlob(ctx context.Context, blob *fds.Blob, in io.Reader) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	writer := blob.NewWriter(ctx)
	if _, err := writer.ReadFrom(in); err != nil {
		cancel()
		_ = writer.Close() // It can only repeat the error.
		return err
	}
	return writer.Close()
}

func newBlobAppendCommand() *cobra.Command {
	var f blobFlags
	cmd := &cobra.Command{
		Use:   "append GUID FILE",
		Short: "Add a file to the end of a blob",
		Long: "Add a file, or standard input for -, to the end of a blob. Up to " + formatBytes(maxRecordBytes) + " is added in one\n" +
			"piece, however many append at once. More is streamed, and what others append meanwhile may\n" +
			"fall between its pieces.",
		Example: "  date | flatstore blob append $guid - --meta a:7000",
		Args:    namedArgs("GUID", "FILE"),
		RunE: f.onBlob(func(cmd *cobra.Command, blob *fds.Blob, args []string) error {
			in, err := openInput(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			defer in.close()
			head, err := io.ReadAll(io.LimitReader(in, maxRecordBytes+1))
			switch {
			case err != nil || len(head) == 0:
				return err
			case len(head) <= maxRecordBytes:
				_, err = blob.Append(cmd.Context(), head)
			default:
				err = streamToBlob(cmd.Context(), blob, io.MultiReader(bytes.NewReader(head), in))
			}
			if err != nil {
				return fmt.Errorf("the blob may have grown by a part of it, or by zeros: %w", err)
			}
			return nil
		}),
	}
	f.register(cmd.Flags())
	return cmd
}
