package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
)

// An s3Endpoint is a server that a command is a client of.
type s3Endpoint struct {
	url                          *url.URL
	accessKey, secretKey, region string
}

var errKeyInURL = errors.New("has a key in it")

// parseServerURL admits a scheme and a host, and nothing else.
func parseServerURL(address string) (*url.URL, error) {
	if at := strings.LastIndexByte(address, '@'); at >= 0 {
		// A secret with a slash in it does not parse as one, so nothing before the @ is shown.
		return nil, fmt.Errorf("the address of %q %w", address[at+1:], errKeyInURL)
	}
	parsed, err := url.Parse(address)
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" || strings.Trim(parsed.Path, "/")+parsed.RawQuery != "" {
		return nil, fmt.Errorf("%q is not the address of a server: want the likes of http://127.0.0.1:9000", address)
	}
	return &url.URL{Scheme: parsed.Scheme, Host: parsed.Host}, nil
}

// findEndpoint parses an address, and takes the key from PREFIX_ACCESS_KEY_ID and PREFIX_SECRET_ACCESS_KEY,
// for the first prefix that has them set.
func findEndpoint(address string, prefixes ...string) (s3Endpoint, error) {
	parsed, err := parseServerURL(address)
	if errors.Is(err, errKeyInURL) {
		err = fmt.Errorf("%w: give that in %s_ACCESS_KEY_ID and %[2]s_SECRET_ACCESS_KEY", err, prefixes[0])
	}
	if err != nil {
		return s3Endpoint{}, err
	}
	variable := func(name string) string { return strings.TrimSpace(os.Getenv(name)) }
	for _, prefix := range prefixes {
		access, secret := variable(prefix+"_ACCESS_KEY_ID"), variable(prefix+"_SECRET_ACCESS_KEY")
		if access != "" && secret != "" {
			region := cmp.Or(variable(prefix+"_REGION"), variable(prefix+"_DEFAULT_REGION"), "us-east-1")
			return s3Endpoint{parsed, access, secret, region}, nil
		} else if access != "" || secret != "" {
			return s3Endpoint{}, fmt.Errorf("only one of %s_ACCESS_KEY_ID and %[1]s_SECRET_ACCESS_KEY is set", prefix)
		}
	}
	return s3Endpoint{}, fmt.Errorf("there is no key for %s: set %s_ACCESS_KEY_ID and %[2]s_SECRET_ACCESS_KEY", address, prefixes[len(prefixes)-1])
}
