package auth

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
)

// Signature V2 covers only the query parameters on a fixed list, and each
// client has its own edition of that list. If the rest were let through, the
// holder of a URL for PUT /bucket/key could append "&retention" and call
// another operation in the signer's name. So a parameter is either signed, or
// known not to choose the operation or its target, or refused.

// subresourcesV2 returns the query's part of the string to sign.
func subresourcesV2(query url.Values, scheme scheme) (string, error) {
	var signed []string
	for _, name := range slices.Sorted(maps.Keys(query)) {
		values := query[name]
		switch {
		case isAmz(name): // signed as a header
		case scheme.isCredentialParameter(name), isUnsignedV2(name), scheme == presignedV2 && isHeaderCopyV2(name):
		case !isSubresourceV2(name):
			return "", accessDenied.errorf("Signature V2 cannot cover the parameter %.64q. Use %s.", name, algorithmV4)
		case len(values) > 1 || hidesSubresourceV2(values[0]):
			return "", invalidArgument.errorf("The parameter %s is ambiguous under Signature V2. Use %s.", name, algorithmV4)
		case values[0] == "":
			signed = append(signed, name)
		default:
			signed = append(signed, name+"="+values[0])
		}
	}
	if len(signed) == 0 {
		return "", nil
	}
	return "?" + strings.Join(signed, "&"), nil
}

// hidesSubresourceV2 reports whether a value reads as further parameters.
// Values are signed unescaped, so "a=1%26versionId=2" has the signature of
// "a=1&versionId=2" and yet names no version.
func hidesSubresourceV2(value string) bool {
	_, rest, _ := strings.Cut(value, "&")
	for pair := range strings.SplitSeq(rest, "&") {
		if name, _, _ := strings.Cut(pair, "="); isSubresourceV2(name) {
			return true
		}
	}
	return false
}

func isSubresourceV2(name string) bool {
	switch name {
	case "accelerate", "acl", "analytics", "attributes", "cors", "delete", "encryption",
		"intelligent-tiering", "inventory", "legal-hold", "lifecycle", "location", "logging",
		"metrics", "notification", "object-lock", "ownershipControls", "partNumber", "policy",
		"policyStatus", "publicAccessBlock", "replication", "requestPayment",
		"response-cache-control", "response-content-disposition", "response-content-encoding",
		"response-content-language", "response-content-type", "response-expires", "restore",
		"retention", "select", "select-type", "storageClass", "tagging", "torrent", "uploadId",
		"uploads", "versionId", "versioning", "versions", "website":
		return true
	}
	return false
}

// isUnsignedV2 lists what no client signs and every listing needs, and x-id,
// which is only a label.
func isUnsignedV2(name string) bool {
	switch name {
	case "bucket-region", "continuation-token", "delimiter", "encoding-type", "fetch-owner",
		"key-marker", "list-type", "marker", "max-buckets", "max-keys", "max-parts", "max-uploads",
		"part-number-marker", "prefix", "start-after", "upload-id-marker", "version-id-marker", "x-id":
		return true
	}
	return false
}

// isHeaderCopyV2 lists the signed headers that SDKs also copy into a presigned
// URL. The header is what counts.
func isHeaderCopyV2(name string) bool {
	return strings.EqualFold(name, "content-type") || strings.EqualFold(name, "content-md5")
}

// pathsV2 returns the ways in which clients spell a request's path when they
// sign it. All of them name the same bucket and key.
func pathsV2(u *url.URL, hostBucket string) []string {
	prefix := ""
	if hostBucket != "" {
		prefix = "/" + hostBucket
	}
	path := cmp.Or(u.Path, "/")
	asSent := prefix + cmp.Or(u.EscapedPath(), "/")
	paths := []string{asSent}
	if escaped := string(appendEscaped([]byte(prefix), path, true)); escaped != asSent {
		paths = append(paths, escaped)
	}
	// boto3 sends "/bucket" and signs "/bucket/".
	if hostBucket == "" && path != "/" && strings.Count(path, "/") == 1 {
		paths = append(paths, asSent+"/")
	}
	return paths
}
