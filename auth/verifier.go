package auth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"
)

const maxAccessKeyBytes = 256

// ErrUnknownKey is what [Config.Lookup] returns for an access key that does
// not exist or may not be used.
var ErrUnknownKey = errors.New("auth: unknown access key")

// Key is what a server knows about an access key.
type Key struct {
	Secret string
	// Principal is handed back in [Request.Principal], so that the caller
	// authorises the very record whose secret was checked.
	Principal any
}

// Config configures a [Verifier].
type Config struct {
	// Lookup finds an access key, and is required. It is called for every
	// signed request, so a changed or removed key takes effect at once.
	Lookup func(ctx context.Context, accessKey string) (Key, error)
	// Region, if set, is the only region that a V4 signature may name.
	Region string
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
}

// Verifier checks the signatures of requests. It is safe for concurrent use.
type Verifier struct {
	config         Config
	keys           keyCache
	signingBuffers sync.Pool // of *signingBuffer
}

// NewVerifier returns a Verifier. It panics if config has no Lookup.
func NewVerifier(config Config) *Verifier {
	if config.Lookup == nil {
		panic("auth: Config.Lookup is nil")
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Verifier{config: config, signingBuffers: sync.Pool{New: func() any { return new(signingBuffer) }}}
}

// Verify authenticates r, without changing it or reading its body. A request
// with no credentials at all is returned as anonymous.
//
// hostBucket is the bucket that the Host header names in a virtual-host
// request, and is otherwise empty. Only Signature V2 needs it.
//
// The error is an [*Error], or wraps a failure of [Config.Lookup].
func (v *Verifier) Verify(r *http.Request, hostBucket string) (*Request, error) {
	query, err := ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	scheme, err := detectScheme(r.Header, query)
	if err != nil {
		return nil, err
	}
	header, err := mergeHeaders(r.Header, query, scheme)
	if err != nil {
		return nil, err
	}
	if err := refuseSessionToken(header); err != nil {
		return nil, err
	}
	request := &Request{AuthType: scheme.authType(), Query: query, Header: header, raw: r}
	if request.payload, err = parsePayload(header.Get(contentSHA256Header), scheme); err != nil {
		return nil, err
	}
	switch scheme {
	case headerV4, presignedV4:
		err = v.verifyV4(request, scheme)
	case headerV2, presignedV2:
		err = v.verifyV2(request, scheme, hostBucket)
	}
	if err != nil {
		return nil, err
	}
	request.removeSignatureParts(scheme)
	return request, nil
}

func refuseSessionToken(header http.Header) error {
	if header.Get("X-Amz-Security-Token") != "" || header.Get("X-Amz-S3session-Token") != "" {
		return invalidToken.errorf("Session tokens are not supported. Sign with an access key and its secret alone.")
	}
	return nil
}

func (v *Verifier) lookup(ctx context.Context, accessKey string) (Key, error) {
	if len(accessKey) > maxAccessKeyBytes {
		return Key{}, invalidAccessKey.errorf("The access key is longer than %d bytes.", maxAccessKeyBytes)
	}
	// The clone keeps a caller's cache from pinning the whole header.
	key, err := v.config.Lookup(ctx, strings.Clone(accessKey))
	if err != nil && !errors.Is(err, ErrUnknownKey) {
		return Key{}, fmt.Errorf("auth: look up access key: %w", err)
	}
	// Anyone can sign with an empty secret.
	if err != nil || key.Secret == "" {
		return Key{}, invalidAccessKey.errorf("The access key does not exist.").with("AWSAccessKeyId", accessKey)
	}
	return key, nil
}
