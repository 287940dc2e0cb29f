package gateway

import (
	"net/netip"
	"slices"
	"strings"
)

const (
	lowerAndDigits = "abcdefghijklmnopqrstuvwxyz0123456789"
	maxNameBytes   = 63
)

// checkBucketName applies AWS's rules, so that a bucket can move there unchanged.
func checkBucketName(name string) error {
	_, notAddress := netip.ParseAddr(name)
	var rule string
	switch {
	case len(name) < 3 || len(name) > maxNameBytes:
		rule = "have from 3 to 63 characters"
	case !isHostName(name):
		rule = "have only lower-case letters, digits, hyphens and dots, with a letter or digit at each end and beside each dot"
	case notAddress == nil:
		rule = "not be an IP address"
	case isReservedName(name):
		rule = "not have a prefix or suffix that S3 reserves"
	default:
		return nil
	}
	return invalidBucketName.errorf("The bucket name %.64q must %s.", name, rule)
}

func isReservedName(name string) bool {
	prefixes := []string{"xn--", "sthree-", "amzn-s3-demo-"}
	suffixes := []string{"-s3alias", "--ol-s3", ".mrap", "--x-s3", "--table-s3"}
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }) ||
		slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

func isHostName(name string) bool {
	for label := range strings.SplitSeq(name, ".") {
		if !consistsOf(label, lowerAndDigits+"-") || strings.Trim(label, "-") != label {
			return false
		}
	}
	return true
}

func isRegionName(name string) bool {
	return len(name) <= maxNameBytes && consistsOf(name, lowerAndDigits+"ABCDEFGHIJKLMNOPQRSTUVWXYZ-._")
}

// consistsOf reports whether text is one or more of the characters.
func consistsOf(text, characters string) bool {
	return text != "" && strings.Trim(text, characters) == ""
}
