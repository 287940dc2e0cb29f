package auth_test

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
)

func BenchmarkVerify(b *testing.B) {
	for name, r := range map[string]*http.Request{
		"get":         sdkSign(b, newRequest(b, "GET", "/bucket/photos/2013/puppy.jpg", ""), hexSHA256(""), exampleTime),
		"part":        signedRequest(b),
		"presigned":   presignedRequest(b),
		"presignedV2": newRequest(b, "GET", botoGet, ""),
	} {
		b.Run(name, func(b *testing.B) {
			verifier := verifierAt(exampleTime)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := verifier.Verify(r, ""); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkChunkedBody(b *testing.B) {
	chunks := slices.Repeat([]string{strings.Repeat("x", 64<<10)}, 128)
	for _, mode := range chunkedModes {
		b.Run(mode, func(b *testing.B) {
			r := chunkedRequest(b, mode, chunks...)
			wire, buffer := wireOf(b, r), make([]byte, 1<<20)
			b.SetBytes(128 * 64 << 10)
			b.ReportAllocs()
			for b.Loop() {
				body, err := open(b, withWire(r, wire)), error(nil)
				for err == nil {
					_, err = body.Read(buffer)
				}
				if !errors.Is(err, io.EOF) {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkFullObjectOf10000Parts(b *testing.B) {
	for name, stepBytes := range map[string]int64{"one size": 0, "all sizes differ": 104729} {
		parts := make([]auth.Part, 10_000)
		for i := range parts {
			parts[i] = auth.Part{Digest: []byte("12345678"), Size: 5<<20 + int64(i)*stepBytes}
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, err := auth.CRC64NVME.FullObject(parts)
				must(b, err)
			}
		})
	}
}
