//go:build !amd64

package md5x2

const lanes = 1

func blocks(*[2]state, *byte, *byte, int) { panic("md5x2: this processor takes one stream at a time") }
