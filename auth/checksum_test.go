package auth_test

import (
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
)

func TestAlgorithmsKeepTheirValuesNamesAndCheckDigests(t *testing.T) {
	for value, want := range map[auth.Algorithm]struct{ name, digest string }{
		1: {"CRC32", "cbf43926"},
		2: {"CRC32C", "e3069283"},
		3: {"CRC64NVME", "ae8b14860a799888"},
		4: {"SHA1", "f7c3bc1d808e04732adf679965ccc34ca7ae3441"},
		5: {"SHA256", "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225"},
	} {
		parsed, err := auth.ParseAlgorithm(strings.ToLower(want.name))
		must(t, err)
		equal(t, parsed, value)
		equal(t, value.String(), want.name)
		equal(t, value.Header(), "x-amz-checksum-"+strings.ToLower(want.name))
		equal(t, value.Size(), len(want.digest)/2)
		equal(t, hex.EncodeToString(checksumOf(value, "123456789").Digest), want.digest)
	}
	_, err := auth.ParseAlgorithm("")
	wantCode(t, err, "InvalidRequest")
}

func partsOf(algorithm auth.Algorithm, pieces ...string) []auth.Part {
	var parts []auth.Part
	for _, piece := range pieces {
		parts = append(parts, auth.Part{Digest: checksumOf(algorithm, piece).Digest, Size: int64(len(piece))})
	}
	return parts
}

func TestCompositeIsTheChecksumOfTheDigests(t *testing.T) {
	for _, algorithm := range []auth.Algorithm{auth.CRC32, auth.CRC32C, auth.SHA1, auth.SHA256} {
		parts := partsOf(algorithm, "a", "b")
		want := checksumOf(algorithm, string(parts[0].Digest)+string(parts[1].Digest)).String()
		got, err := algorithm.Composite(parts)
		must(t, err)
		equal(t, got.String(), want+"-2")
		for text, matches := range map[string]bool{want: true, want + "-2": true, want + "-3": false, checksumOf(algorithm, "").String(): false} {
			claimed, err := algorithm.ParseChecksum(text)
			must(t, err)
			equal(t, got.Matches(claimed), matches)
		}
	}
}

func TestFullObjectEqualsTheCRCOfTheData(t *testing.T) {
	for seed := range uint8(20) {
		source := rand.NewChaCha8([32]byte{seed})
		random := rand.New(source)
		pieces, size := make([]string, 1+random.IntN(12)), 0
		for i := range pieces {
			if random.IntN(3) > 0 { // otherwise repeat the last size
				size = random.IntN(1 << random.IntN(20))
			}
			piece := make([]byte, size)
			_, _ = source.Read(piece)
			pieces[i] = string(piece)
		}
		for _, algorithm := range []auth.Algorithm{auth.CRC32, auth.CRC32C, auth.CRC64NVME} {
			got, err := algorithm.FullObject(partsOf(algorithm, pieces...))
			if want := checksumOf(algorithm, strings.Join(pieces, "")); err != nil || got.String() != want.String() {
				t.Fatalf("seed %d, %s: got %v, %v; want %v", seed, algorithm, got, err, want)
			}
		}
	}
}

func TestImpossibleChecksumsAreRefused(t *testing.T) {
	_, err := auth.CRC64NVME.Composite(partsOf(auth.CRC64NVME, "a"))
	wantCode(t, err, "InvalidRequest")
	_, err = auth.SHA1.FullObject(partsOf(auth.SHA1, "a"))
	wantCode(t, err, "InvalidRequest")
	for _, parts := range [][]auth.Part{nil, partsOf(auth.SHA256, "a"), {{Digest: make([]byte, 4), Size: -1}}} {
		_, compositeErr := auth.CRC32.Composite(parts)
		if _, err := auth.CRC32.FullObject(parts); err == nil || compositeErr == nil {
			t.Errorf("%v: got %v and %v", parts, err, compositeErr)
		}
	}
	for _, text := range []string{"", "AAAA", "AAAAAA", "AAAAAA==-", "AAAAAA==-0", "AAAAAA==--1"} {
		_, err := auth.CRC32.ParseChecksum(text)
		wantCode(t, err, "InvalidRequest")
	}
}
