package bucket

import "golang.org/x/sys/unix"

// Allocate returns a long-lived buffer. On huge pages it takes far fewer faults to
// fill, and far fewer misses of the TLB to gather records from.
func Allocate(bytes int) []byte {
	buf := make([]byte, bytes)
	if bytes >= 2<<20 {
		_ = unix.Madvise(buf, unix.MADV_HUGEPAGE) // Without them it is only slower.
	}
	return buf
}
