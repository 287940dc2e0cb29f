package access

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Conditions returns the values of a policy's condition key that describes the request
// itself, such as aws:sourceip or s3:x-amz-acl, or nil if the request lacks the key. Keys
// are spelled as for auth.Access.Values. A nil Conditions lacks every key.
//
// The keys that describe the caller, the resource and the time are answered by this
// package, and Conditions is never asked for them.
type Conditions func(key string) []string

func (r Request) conditionValues(key string, conditions Conditions) []string {
	if tag, ok := strings.CutPrefix(key, "s3:existingobjecttag/"); ok {
		if r.Resource.Object == nil {
			return nil
		}
		return TagValues(r.Resource.Object.Tags, tag)
	}
	switch value, known := r.knownValue(key); {
	case value != "":
		return []string{value}
	case known, conditions == nil:
		return nil
	}
	return conditions(key)
}

// knownValue answers the keys that describe the caller, the resource and the time.
// An empty value means that the request lacks the key.
func (r Request) knownValue(key string) (value string, known bool) {
	account := r.Caller.Account
	switch key {
	case "aws:username":
		value = account
	case "aws:userid", "aws:principalaccount":
		value = cmp.Or(account, "anonymous")
	case "aws:principalarn":
		if account != "" {
			value = "arn:aws:iam::" + account + ":root"
		}
	case "aws:principaltype":
		value = "Account"
		if account == "" {
			value = "Anonymous"
		}
	case "aws:resourceaccount", "s3:resourceaccount":
		if r.Resource.Bucket != nil {
			value = r.Resource.Bucket.Owner
		}
	case "s3:versionid":
		if r.Resource.Version != nil {
			value = r.Resource.Version.String()
		}
	case "aws:currenttime":
		value = time.Now().UTC().Format(time.RFC3339)
	case "aws:epochtime":
		value = strconv.FormatInt(time.Now().Unix(), 10)
	default:
		return "", false
	}
	return value, true
}

// TagValues returns the value of the tag with that key, in the form of a
// condition's values: nil if there is no such tag.
func TagValues(tags []catalog.Tag, key string) []string {
	for _, tag := range tags {
		if tag.Key == key {
			return []string{tag.Value}
		}
	}
	return nil
}
