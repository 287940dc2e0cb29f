package gateway_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/gateway"
)

func TestEveryDocumentHasABoundOnSizeAndNesting(t *testing.T) {
	stocked := startStockedBucket(t)
	// These take a document too, though their rows have none.
	roots := map[string]string{"PutObjectAcl": "AccessControlPolicy", "PutBucketAcl": "AccessControlPolicy", "CreateBucket": "CreateBucketConfiguration"}
	for _, o := range operations() {
		if !strings.ContainsAny(o.body, "<{") && roots[o.name] == "" {
			continue
		}
		// None of the body is sent, so the answer cannot wait for it.
		method, path, _ := strings.Cut(stocked.ids.Replace(o.request), " ")
		got := stocked.alice.begin(method, path, 9*mebibyte, contentMD5("")).reply()
		got.what = o.name
		got.fails(400, "MaxMessageLengthExceeded")

		root, _, _ := strings.Cut(strings.TrimPrefix(o.body, "<"), ">")
		switch o.name {
		case "RestoreObject":
			continue // Its document is not parsed.
		case "PutBucketPolicy":
			o.body = policyOf(strings.Repeat("[", 5000) + strings.Repeat("]", 5000))
		default:
			o.body = element(cmp.Or(root, roots[o.name]), strings.Repeat("<a>", 1000), strings.Repeat("</a>", 1000))
		}
		o.headers = []string{contentMD5(o.body)}
		stocked.perform(stocked.alice, o).is(400)
	}
	long := policyOf(slices.Repeat([]string{allow("*", "GetObject", "*")}, 300)...)
	stocked.alice.do("PUT", "/photos?policy", long).fails(400, "MalformedPolicy")
}

func TestAnonymousBatchCannotHoldTheBudgetForLargeDocuments(t *testing.T) {
	c := startCallers(t)
	c.alice.setPolicy(allow("*", "GetObject", "*"))
	c.nobody.begin("POST", "/photos?delete", 8*mebibyte, contentMD5(""), "Expect: 100-continue").reply().fails(400, "MaxMessageLengthExceeded")
	c.alice.begin("POST", "/photos?delete", 8*mebibyte, contentMD5(""), "Expect: 100-continue").reply().is(100)
}

func TestFormHasBounds(t *testing.T) {
	f := start(t)
	unfinished := func(start string) reply {
		return f.anonymous().begin("POST", "/photos", 1<<30, formType).write(start).reply()
	}
	unfinished(formHead("", "key", "key", "x-ignore-a", strings.Repeat("a", 70_000))).fails(400, "MaxPostPreDataLengthExceededError")
	unfinished(formHead("", slices.Repeat([]string{"a", ""}, 2000)...)).fails(400, "MaxPostPreDataLengthExceededError")
	unfinished(formHead(strings.Repeat("a", 70_000))).fails(400, "MaxPostPreDataLengthExceededError")
	unfinished(formHead(strings.Repeat("a", 20_000), "key", strings.Repeat("${filename}", 3000))).fails(400, "KeyTooLongError")

	nested := f.signedFields(soon, strings.Repeat("[", 5000)+strings.Repeat("]", 5000))
	unfinished(formHead("", append(nested, "key", "key")...)).fails(400, "InvalidPolicyDocument")
	limited := f.signedFields(soon, `{"bucket":"photos"}`, `{"key":"key"}`, `["content-length-range",0,100]`)
	unfinished(formHead("", append(limited, "key", "key")...)+noise(34, 10_000)).fails(400, "EntityTooLarge")
	f.get("key").is(404)
}

func TestStalledFormIsDroppedAndASteadyOneIsNot(t *testing.T) {
	const patience = 2 * time.Second
	patient := start(t)
	patient.configure("acl", "", "x-amz-acl: public-read-write")
	f := serve(t, patient.node, setup{tune: func(s *gateway.Server) { s.SetPatience(patience) }}).anonymous()
	head := formHead("", "key", "stalled")
	inFields, inFile := f.begin("POST", "/photos", mebibyte, formType).write(head[:60]), f.begin("POST", "/photos", mebibyte, formType).write(head+"half")

	const pieces = 12
	head = formHead("", "key", "steady")
	steady := f.begin("POST", "/photos", int64(len(head)+pieces+len(formEnd)), formType).write(head)
	pace := time.NewTicker(patience / 10)
	defer pace.Stop()
	for i := range pieces {
		<-pace.C
		steady.write(fmt.Sprintf("%x", i))
	}
	steady.write(formEnd).reply().is(204)
	for _, stalled := range []*rawConn{inFields, inFile} {
		stalled.reply().fails(400, "RequestTimeout")
		stalled.rest()
	}
	patient.do("GET", "/photos", "").lists("Key", "steady").lists("Size", fmt.Sprint(pieces))
}
