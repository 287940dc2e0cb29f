package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// An input is a file that shows how much of it has been read, and that fails
// once a signal has come.
type input struct {
	ctx   context.Context
	from  io.ReadCloser
	meter meter
}

// openInput takes "-" for standard input.
func openInput(ctx context.Context, path string) (in *input, err error) {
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
		return &input{ctx: ctx, from: file, meter: meter{total: info.Size()}}, nil
	}
	// Nothing interrupts the read of a pipe or a terminal, so another goroutine waits for it.
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, file)
		writer.CloseWithError(errors.Join(err, file.Close()))
	}()
	return &input{ctx: ctx, from: reader, meter: meter{total: unknownTotal}}, nil
}

func (in *input) Read(p []byte) (int, error) {
	n, err := in.from.Read(p)
	// Ctrl-C also ends the command that feeds a pipe, and that is not the end of the data.
	if in.ctx.Err() != nil {
		return 0, context.Cause(in.ctx)
	}
	in.meter.add(n)
	return n, err
}

func (in *input) close() {
	in.meter.clear()
	_ = in.from.Close() // It was only read.
}
