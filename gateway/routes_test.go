package gateway_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/identity/accounts"
)

// A tour is a bucket that has one of everything for the operations to act on.
type tour struct {
	cast
	ids *strings.Replacer
}

func startTour(t *testing.T) tour {
	c := startCast(t)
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
	return tour{c, strings.NewReplacer("UPLOAD", c.alice.upload("key").add(1, "part").id, "SPARE", c.alice.upload("key").id)}
}

func (t tour) perform(caller *fixture, o operation) (got reply) {
	t.root.Helper()
	if method, path, _ := strings.Cut(t.ids.Replace(o.request), " "); o.name == "PostObject" {
		got = caller.postForm("new", "key", "key")
	} else {
		got = caller.do(method, path, o.body, o.headers...)
	}
	got.what = o.name
	return got
}

func (t tour) refuse(caller *fixture, o operation) {
	t.root.Helper()
	if got := t.perform(caller, o); o.name == "DeleteObjects" && got.status == 200 {
		got.lists("Code", "AccessDenied")
	} else {
		got.is(403)
	}
}

// state returns all that the root key can read.
func (t tour) state() (state []string) {
	for _, o := range operations() {
		if o.isRead() && o.status == 200 {
			state = append(state, t.perform(t.root, o).is(200).body)
		}
	}
	return append(state, t.root.do("GET", "/empty?versioning", "").is(200).body)
}

func (t tour) wantState(before []string) {
	t.root.Helper()
	for i, after := range t.state() {
		equal(t.root, "what the root key reads", after, before[i])
	}
}

func TestEveryRouteRefusesThoseWithNoRight(t *testing.T) {
	tour := startTour(t)
	before := tour.state()
	reader := tour.root.issue("alice", accounts.Limits{ReadOnly: true})
	confined := tour.root.issue("alice", accounts.Limits{Bucket: "elsewhere"})
	for _, route := range gateway.Samples(bucket, "key") {
		at := slices.IndexFunc(operations(), func(o operation) bool { return o.name == route.Name })
		if at < 0 {
			t.Fatalf("the route %s has no row in operations()", route.Name)
		}
		o := operations()[at]
		if route.Method == http.MethodOptions {
			tour.perform(tour.nobody, o).is(200).holds("")
			continue
		}
		tour.refuse(tour.nobody, o)
		if !o.isAnyAccounts() {
			tour.refuse(tour.bob, o)
		}
		if o.name != "ListBuckets" {
			tour.refuse(confined, o)
		}
		if o.isRead() {
			tour.perform(reader, o).is(o.status)
		} else {
			tour.refuse(reader, o)
		}
	}
	tour.wantState(before)
}

// This also shows that each row is a request which, but for its caller, would take effect.
func TestEveryRouteNeedsItsOwnActionAndNoOther(t *testing.T) {
	tour := startTour(t)
	with, without := map[string]*fixture{"": tour.nobody}, map[string]*fixture{}
	for _, o := range operations() {
		if with[o.action] == nil {
			with[o.action], without[o.action] = tour.root.allowedOnly(o.action), tour.root.allowedAllBut(o.action)
		}
		if o.action != "" {
			tour.refuse(without[o.action], o)
		}
		caller := with[o.action]
		if strings.Contains(o.name, "Copy") || o.name == "GetObjectAttributes" {
			tour.refuse(caller, o)
			caller = tour.root.allowedOnly(o.action, "GetObject")
		}
		got := tour.perform(caller, o).is(o.status)
		equal(t, o.name+" was refused in part", strings.Contains(got.body, "AccessDenied"), false)
	}
}

func TestEveryRouteVerifiesItsBodyBeforeItActs(t *testing.T) {
	tour := startTour(t)
	before := tour.state()
	for _, o := range operations() {
		if o.body != "" {
			o.headers = append(o.headers, "x-amz-content-sha256: "+strings.Repeat("0", 64))
			tour.perform(tour.alice, o).fails(400, "XAmzContentSHA256Mismatch")
		}
	}
	tour.wantState(before)
}

func TestDenyHoldsOnEveryRouteEvenAgainstRoot(t *testing.T) {
	tour := startTour(t)
	tour.alice.setPolicy(deny("*", "*", ""), deny("*", "*", "*"))
	for _, o := range operations() {
		mendsPolicy := strings.HasSuffix(o.name, "BucketPolicy")
		if o.action != "" && strings.Contains(o.request, "/photos") && !mendsPolicy {
			tour.refuse(tour.root, o)
			tour.refuse(tour.alice, o)
		}
	}
	tour.root.allowedOnly("*").do("DELETE", "/photos?policy", "").denied()
	tour.alice.do("GET", "/photos?policy", "").is(200)
	tour.alice.do("DELETE", "/photos?policy", "").is(204)
	tour.alice.get("key").holds("old")
}

func TestRouteWithNoRuleIsRefusedToEverybody(t *testing.T) {
	f := startWith(t, setup{tune: func(s *gateway.Server) { s.ForgetRule("PutObject") }})
	f.do("PUT", "/photos/key", "body").denied()
	f.get("key").is(404)
}

func TestExpectedOwnerIsEnforcedOnEveryRoute(t *testing.T) {
	tour := startTour(t)
	for _, o := range operations() {
		if o.action != "" && !o.isAnyAccounts() && o.name != "PostObject" {
			o.headers = append(o.headers, "x-amz-expected-bucket-owner: bob")
			tour.perform(tour.alice, o).is(403)
		}
	}
	tour.alice.postForm("new", "key", "key", "x-amz-expected-bucket-owner", "bob").denied()
	copyFrom := func(owner string) reply {
		return tour.alice.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/source",
			"x-amz-expected-bucket-owner: alice", "x-amz-source-expected-bucket-owner: "+owner)
	}
	copyFrom("bob").denied()
	copyFrom("alice").is(200)
}
