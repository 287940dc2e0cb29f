package auth

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	algorithmV2  = "AWS"
	algorithmV4  = "AWS4-HMAC-SHA256"
	algorithmV4A = "AWS4-ECDSA-P256-SHA256"
)

// scheme is how a request carries its credentials.
type scheme uint8

const (
	anonymous scheme = iota
	headerV4
	presignedV4
	headerV2
	presignedV2
)

// detectScheme treats any one part of a scheme's credentials as a use of that scheme, so
// that broken credentials are refused instead of passing as anonymous.
func detectScheme(header http.Header, query url.Values) (scheme, error) {
	authorization := header["Authorization"]
	inHeader := len(authorization) > 0 && authorization[0] != ""
	inQueryV4 := query.Has("X-Amz-Algorithm") || query.Has("X-Amz-Credential") ||
		query.Has("X-Amz-Signature") || query.Has("X-Amz-SignedHeaders")
	inQueryV2 := query.Has("AWSAccessKeyId") || query.Has("Signature")
	switch {
	case len(authorization) > 1, inHeader && (inQueryV4 || inQueryV2), inQueryV4 && inQueryV2:
		return 0, invalidArgument.
			errorf("Only one auth mechanism is allowed: one Authorization header, X-Amz-Algorithm or Signature.").
			with("ArgumentName", "Authorization")
	case inQueryV4:
		return presignedV4, nil
	case inQueryV2:
		return presignedV2, nil
	case inHeader:
		return headerScheme(authorization[0])
	}
	return anonymous, nil
}

func headerScheme(authorization string) (scheme, error) {
	switch name, _, _ := strings.Cut(authorization, " "); name {
	case algorithmV4:
		return headerV4, nil
	case algorithmV2:
		return headerV2, nil
	case algorithmV4A:
		return 0, unsupportedV4A()
	}
	// The value may be some other service's password, so it is not echoed.
	return 0, invalidArgument.errorf("Unsupported Authorization type. Use %s.", algorithmV4).
		with("ArgumentName", "Authorization")
}

func unsupportedV4A() error {
	return notImplemented.errorf("Signature V4A is not supported. Use %s.", algorithmV4)
}

func (s scheme) authType() string {
	switch s {
	case headerV4, headerV2:
		return authTypeHeader
	case presignedV4, presignedV2:
		return authTypeQuery
	}
	return ""
}

// parameters lists the query parameters that make up the credentials.
func (s scheme) parameters() []string {
	switch s {
	case presignedV4:
		return []string{"X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Date", "X-Amz-Expires", "X-Amz-SignedHeaders", "X-Amz-Signature"}
	case presignedV2:
		return []string{"AWSAccessKeyId", "Expires", "Signature"}
	}
	return nil
}

func (s scheme) isCredentialParameter(parameter string) bool {
	return slices.Contains(s.parameters(), parameter)
}

// requireParameters checks that each part of the credentials is there once.
func (s scheme) requireParameters(query url.Values, code errorCode) error {
	for _, name := range s.parameters() {
		if values := query[name]; len(values) != 1 || values[0] == "" {
			return code.errorf("A presigned URL needs exactly one value for the %s parameter.", name)
		}
	}
	return nil
}
