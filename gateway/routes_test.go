package gateway_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/identity/accounts"
)

// A stockedBucket has one of everything for the operations to act on.
type stockedBucket struct {
	callers
	ids *strings.Replacer
}

func startStockedBucket(t *testing.T) stockedBucket {
	c := startCallers(t)
	c.alice.do("PUT", "/empty", "").is(200)
	c.alice.enableLocking()
	c.alice.configure("publicAccessBlock", publicAccessBlock())
	c.alice.configure("ownershipControls", ownership("ObjectWriter"))
	c.alice.configure("encryption", encryptionRule(byDefault("AES256", "")))
	c.alice.configure("lifecycle", expiringAfter("1000"))
	c.alice.configure("cors", corsOf(corsRule("https://app.example.com", "PUT")))
	c.alice.configure("tagging", tagging("old", "tag"))
	c.alice.configure("resize", resizing("10x10"))
	c.alice.setPolicy(allow("*", "GetObject", "public/*"))
	c.alice.put("source", "source")
	c.alice.put("key", "old", append(lockedUntil("GOVERNANCE", soon), onHold, "x-amz-tagging: old=tag", "x-amz-storage-class: GLACIER")...)
	return stockedBucket{c, strings.NewReplacer("UPLOAD", c.alice.upload("key").add(1, "part").id, "SPARE", c.alice.upload("key").id)}
}

func (t stockedBucket) perform(caller *fixture, o operation) (got reply) {
	t.root.Helper()
	if method, path, _ := strings.Cut(t.ids.Replace(o.request), " "); o.name == "PostObject" {
		got = caller.postForm("new", "key", "key")
	} else {
		got = caller.do(method, path, o.body, o.headers...)
	}
	got.what = o.name
	return got
}

func (t stockedBucket) refuse(caller *fixture, o operation) {
	t.root.Helper()
	if got := t.perform(caller, o); o.name == "DeleteObjects" && got.status == 200 {
		got.lists("Code", "AccessDenied")
	} else {
		got.is(403)
	}
}

// state returns all that the root key can read.
func (t stockedBucket) state() (state []string) {
	for _, o := range operations() {
		if o.isRead() && o.status == 200 {
			state = append(state, t.perform(t.root, o).is(200).body)
		}
	}
	return append(state, t.root.do("GET", "/empty?versioning", "").is(200).body)
}

func (t stockedBucket) wantState(before []string) {
	t.root.Helper()
	for i, after := range t.state() {
		equal(t.root, "what the root key reads", after, before[i])
	}
}

func TestEveryRouteRefusesThoseWithNoRight(t *testing.T) {
	stocked := startStockedBucket(t)
	before := stocked.state()
	reader := stocked.root.issue("alice", accounts.Limits{ReadOnly: true})
	confined := stocked.root.issue("alice", accounts.Limits{Bucket: "elsewhere"})
	for _, route := range gateway.Samples(bucket, "key") {
		at := slices.IndexFunc(operations(), func(o operation) bool { return o.name == route.Name })
		if at < 0 {
			t.Fatalf("the route %s has no row in operations()", route.Name)
		}
		o := operations()[at]
		if route.Method == http.MethodOptions {
			stocked.perform(stocked.nobody, o).is(200).holds("")
			continue
		}
		stocked.refuse(stocked.nobody, o)
		if !o.isAnyAccounts() {
			stocked.refuse(stocked.bob, o)
		}
		if o.name != "ListBuckets" {
			stocked.refuse(confined, o)
		}
		if o.isRead() {
			stocked.perform(reader, o).is(o.status)
		} else {
			stocked.refuse(reader, o)
		}
	}
	stocked.wantState(before)
}

// This also shows that each row is a request which, but for its caller, would take effect.
func TestEveryRouteNeedsItsOwnActionAndNoOther(t *testing.T) {
	stocked := startStockedBucket(t)
	with, without := map[string]*fixture{"": stocked.nobody}, map[string]*fixture{}
	for _, o := range operations() {
		if with[o.action] == nil {
			with[o.action], without[o.action] = stocked.root.allowedOnly(o.action), stocked.root.allowedAllBut(o.action)
		}
		if o.action != "" {
			stocked.refuse(without[o.action], o)
		}
		caller := with[o.action]
		if strings.Contains(o.name, "Copy") || o.name == "GetObjectAttributes" {
			stocked.refuse(caller, o)
			caller = stocked.root.allowedOnly(o.action, "GetObject")
		}
		got := stocked.perform(caller, o).is(o.status)
		equal(t, o.name+" was refused in part", strings.Contains(got.body, "AccessDenied"), false)
	}
}

func TestEveryRouteVerifiesItsBodyBeforeItActs(t *testing.T) {
	stocked := startStockedBucket(t)
	before := stocked.state()
	for _, o := range operations() {
		if o.body != "" {
			o.headers = append(o.headers, "x-amz-content-sha256: "+strings.Repeat("0", 64))
			stocked.perform(stocked.alice, o).fails(400, "XAmzContentSHA256Mismatch")
		}
	}
	stocked.wantState(before)
}

func TestDenyHoldsOnEveryRouteEvenAgainstRoot(t *testing.T) {
	stocked := startStockedBucket(t)
	stocked.alice.setPolicy(deny("*", "*", ""), deny("*", "*", "*"))
	for _, o := range operations() {
		mendsPolicy := strings.HasSuffix(o.name, "BucketPolicy")
		if o.action != "" && strings.Contains(o.request, "/photos") && !mendsPolicy {
			stocked.refuse(stocked.root, o)
			stocked.refuse(stocked.alice, o)
		}
	}
	stocked.root.allowedOnly("*").do("DELETE", "/photos?policy", "").denied()
	stocked.alice.do("GET", "/photos?policy", "").is(200)
	stocked.alice.do("DELETE", "/photos?policy", "").is(204)
	stocked.alice.get("key").holds("old")
}

func TestRouteWithNoRuleIsRefusedToEverybody(t *testing.T) {
	f := startWith(t, setup{tune: func(s *gateway.Server) { s.ForgetRule("PutObject") }})
	f.do("PUT", "/photos/key", "body").denied()
	f.get("key").is(404)
}

func TestExpectedOwnerIsEnforcedOnEveryRoute(t *testing.T) {
	stocked := startStockedBucket(t)
	for _, o := range operations() {
		if o.action != "" && !o.isAnyAccounts() && o.name != "PostObject" {
			o.headers = append(o.headers, "x-amz-expected-bucket-owner: bob")
			stocked.perform(stocked.alice, o).is(403)
		}
	}
	stocked.alice.postForm("new", "key", "key", "x-amz-expected-bucket-owner", "bob").denied()
	copyFrom := func(owner string) reply {
		return stocked.alice.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/source",
			"x-amz-expected-bucket-owner: alice", "x-amz-source-expected-bucket-owner: "+owner)
	}
	copyFrom("bob").denied()
	copyFrom("alice").is(200)
}
