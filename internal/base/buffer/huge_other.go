//go:build !linux || race

package buffer

const hasHugePages = false

// In this build, large buffers are on the Go heap, where the race detector can see them.

func allocateHuge(n int) []byte { return Aligned(n) }

func freeHuge([]byte) {}
