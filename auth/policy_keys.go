package auth

import "strings"

// tagKeysKey is the only key with several values.
const tagKeysKey = "s3:requestobjecttagkeys"

// conditionKey returns a key's name as [Access.Values] is given it, and whether
// a policy may use it.
func conditionKey(name string) (string, bool) {
	base, tag, hasTag := strings.Cut(name, "/")
	base = string(appendLower(nil, base))
	if hasTag {
		return base + "/" + tag, tag != "" && (base == "s3:existingobjecttag" || base == "s3:requestobjecttag")
	}
	return base, isRequestKey(base) || isAWSOnlyKey(base)
}

// isRequestKey lists the keys whose values the server must supply. If it left one
// out, a Deny on that key would be accepted and never apply.
func isRequestKey(key string) bool {
	switch key {
	case "aws:currenttime", "aws:epochtime", "aws:principalaccount", "aws:principalarn",
		"aws:principaltype", "aws:referer", "aws:requestedregion", "aws:resourceaccount",
		"aws:securetransport", "aws:sourceip", "aws:useragent", "aws:userid", "aws:username",
		"s3:authtype", "s3:delimiter", "s3:if-match", "s3:if-none-match", "s3:locationconstraint",
		"s3:max-keys", "s3:object-lock-legal-hold", "s3:object-lock-mode",
		"s3:object-lock-remaining-retention-days", "s3:object-lock-retain-until-date",
		"s3:objectcreationoperation", "s3:prefix", tagKeysKey, "s3:resourceaccount",
		"s3:signatureage", "s3:signatureversion", "s3:tlsversion", "s3:versionid",
		"s3:x-amz-acl", "s3:x-amz-content-sha256", "s3:x-amz-copy-source",
		"s3:x-amz-grant-full-control", "s3:x-amz-grant-read", "s3:x-amz-grant-read-acp",
		"s3:x-amz-grant-write", "s3:x-amz-grant-write-acp", "s3:x-amz-metadata-directive",
		"s3:x-amz-object-ownership", "s3:x-amz-server-side-encryption",
		"s3:x-amz-server-side-encryption-aws-kms-key-id",
		"s3:x-amz-server-side-encryption-customer-algorithm", "s3:x-amz-storage-class",
		"s3:x-amz-website-redirect-location":
		return true
	}
	return false
}

// isAWSOnlyKey lists keys about AWS's networks, services and organisations. No
// request here has them, just as none that reaches AWS from outside does.
func isAWSOnlyKey(key string) bool {
	switch key {
	case "aws:principalorgid", "aws:sourceaccount", "aws:sourcearn", "aws:sourcevpc", "aws:sourcevpce",
		"s3:dataaccesspointaccount", "s3:dataaccesspointarn":
		return true
	}
	return false
}
