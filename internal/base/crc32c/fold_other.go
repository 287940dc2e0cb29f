//go:build !amd64

package crc32c

func canFold() bool { return false }

func fold(uint32, []byte) uint32 { panic("crc32c: this processor cannot fold") }
