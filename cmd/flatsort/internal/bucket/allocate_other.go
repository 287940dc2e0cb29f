//go:build !linux

package bucket

// Allocate returns a long-lived buffer.
func Allocate(bytes int) []byte { return make([]byte, bytes) }
