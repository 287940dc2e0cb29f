package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func deletionOf(keys ...string) string {
	return "<Delete><Object><Key>" + strings.Join(keys, "</Key></Object><Object><Key>") + "</Key></Object></Delete>"
}

func (f *fixture) deleteBatch(document string) reply {
	f.Helper()
	return f.do("POST", "/photos?delete", document, contentMD5(document))
}

func TestBatchDeleteReportsEachKey(t *testing.T) {
	f := start(t)
	for _, key := range []string{"plain", "matched", "changed", "resized", "versioned"} {
		f.put(key, "body")
	}
	// The SDK sends a CRC32 and no Content-MD5.
	result, err := f.sdk().DeleteObjects(t.Context(), &s3.DeleteObjectsInput{Bucket: new(bucket), Delete: &types.Delete{
		Objects: []types.ObjectIdentifier{
			{Key: new("plain"), VersionId: new("null")}, {Key: new("missing")}, {Key: new("matched"), ETag: new(etagOf("body"))},
			{Key: new("changed"), ETag: new(etagOf("other"))}, {Key: new("resized"), Size: new(int64(9))},
			{Key: new("versioned"), VersionId: new("3")}, {Key: new("")},
		},
	}})
	check(t, err)
	var outcomes []string
	for _, deleted := range result.Deleted {
		outcomes = append(outcomes, *deleted.Key)
	}
	for _, failure := range result.Errors {
		outcomes = append(outcomes, *failure.Key+":"+*failure.Code)
	}
	equal(t, "outcomes", fmt.Sprint(outcomes),
		"[plain missing matched changed:PreconditionFailed resized:PreconditionFailed versioned:NoSuchVersion :InvalidArgument]")
	f.do("GET", "/photos", "").lists("Key", "changed", "resized", "versioned")
}

func TestBatchDeleteTakesKeysExactly(t *testing.T) {
	f := start(t)
	for _, key := range []string{"a%01", "b%01", "c%0D", "c%0A", "d%0D", "d%0A", "%20e%20", "e"} {
		f.put(key, "")
	}
	f.deleteBatch(deletionOf("a\x01", "b&#x1;", "c\r", "d&#13;", " e ")).is(200).lists("Key", "a&#x1;", "b&#x1;", "c&#xd;", "d&#xd;", " e ")
	f.do("GET", "/photos?encoding-type=url", "").lists("Key", "c%0A", "d%0A", "e")

	const unusual = "\uFEFF<?xml version='1.0'?>\n<Delete>\n <Quiet>true</Quiet><Object><VersionId>null</VersionId><Key>e</Key></Object></Delete>"
	f.deleteBatch(unusual).is(200).lists("Key")
	f.get("e").is(404)
}

func TestBadBatchDeletesNothing(t *testing.T) {
	f := start(t)
	f.put("key", "")
	f.do("POST", "/photos?delete", deletionOf("key")).fails(400, "InvalidRequest")
	f.do("POST", "/photos?delete", deletionOf("key"), contentMD5("other")).fails(400, "BadDigest")
	for _, document := range []string{
		"", "<Delete/>", strings.TrimSuffix(deletionOf("key"), ">"), strings.ReplaceAll(deletionOf("key"), "Delete", "Other"),
		`<!DOCTYPE d [<!ENTITY k "key">]>` + deletionOf("&k;"), deletionOf("key" + strings.Repeat("<a>", 50) + strings.Repeat("</a>", 50)),
	} {
		f.deleteBatch(document).fails(400, "MalformedXML")
	}
	f.begin("POST", "/photos?delete", 8*mebibyte+1, contentMD5("")).reply().fails(400, "MaxMessageLengthExceeded")
	f.get("key").is(200)
}
