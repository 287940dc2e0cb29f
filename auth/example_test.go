package auth_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/flatstore/flatstore/auth"
)

func Example() {
	verifier := auth.NewVerifier(auth.Config{
		Lookup: func(_ context.Context, accessKey string) (auth.Key, error) {
			if accessKey != "alice" {
				return auth.Key{}, auth.ErrUnknownKey
			}
			return auth.Key{Secret: "alice's secret"}, nil
		},
	})
	upload := func(r *http.Request) error {
		request, err := verifier.Verify(r, "")
		if err != nil {
			return err
		}
		body, err := request.Body(auth.BodyOptions{DefaultAlgorithm: auth.CRC64NVME})
		if err != nil {
			return err
		}
		size, err := io.Copy(io.Discard, body)
		if err != nil {
			return err // what was copied is not to be trusted
		}
		fmt.Printf("%s sent %d bytes with checksum %s\n", request.AccessKey, size, body.Checksum())
		return nil
	}

	signer := auth.Signer{AccessKey: "alice", Secret: "alice's secret"}
	for _, sent := range []string{"123456789", "tampered"} {
		r := httptest.NewRequest(http.MethodPut, "/bucket/key", strings.NewReader(sent))
		if err := signer.Sign(r, []byte("123456789"), time.Now()); err != nil {
			log.Fatal(err)
		}
		if err := upload(r); err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// alice sent 9 bytes with checksum rosUhgp5mIg=
	// XAmzContentSHA256Mismatch: The body does not match x-amz-content-sha256.
}
