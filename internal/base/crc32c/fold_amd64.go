package crc32c

import "golang.org/x/sys/cpu"

func canFold() bool { return cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPCLMULQDQ && cpu.X86.HasSSE42 }

// fold advances the register of a CRC over one or more whole strides.
//
//go:noescape
func fold(register uint32, p []byte) uint32
