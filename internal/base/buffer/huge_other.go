//go:build !linux || race

package buffer

const hasHugePages = false

// Here large buffers are on the Go heap, which is also where the race detector sees them.

func allocateHuge(n int) []byte { return Aligned(n) }

func freeHuge([]byte) {}
