package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// A blobInput is a file or a pipe to store. It shows how much has been read, and its reads fail once its context ends.
type blobInput struct {
	ctx      context.Context
	from     io.ReadCloser
	progress byteProgress
}

// openInput takes "-" for standard input.
func openInput(ctx context.Context, path string) (in *blobInput, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
	}
	info, err := file.Stat()
	switch {
	case err != nil:
		return nil, errors.Join(err, file.Close())
	case info.IsDir():
		return nil, errors.Join(fmt.Errorf("%s is a directory: pipe `tar c` of it to -", path), file.Close())
	case info.Mode().IsRegular():
		return &blobInput{ctx: ctx, from: file, progress: byteProgress{total: info.Size()}}, nil
	}
	// Nothing interrupts the read of a pipe or a terminal, so another goroutine waits for it.
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, file)
		writer.CloseWithError(errors.Join(err, file.Close()))
	}()
	return &blobInput{ctx: ctx, from: reader, progress: byteProgress{total: unknownTotal}}, nil
}

func (in *blobInput) Read(p []byte) (int, error) {
	n, err := in.from.Read(p)
	// Ctrl-C also ends the command that feeds a pipe, and that is not the end of the data.
	if in.ctx.Err() != nil {
		return 0, context.Cause(in.ctx)
	}
	in.progress.add(n)
	return n, err
}

func (in *blobInput) close() {
	in.progress.clear()
	_ = in.from.Close() // It was only read.
}
