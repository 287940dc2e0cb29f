package lifecycle

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func parse(t *testing.T, rules, minimumSize string) *Configuration {
	t.Helper()
	text, err := encode(t, rules, minimumSize)
	must(t, err)
	c, err := Parse(text)
	must(t, err)
	return c
}

func TestWhenAnObjectExpires(t *testing.T) {
	object := &catalog.Object{
		Summary: catalog.Summary{Key: "logs/a", Size: 100, Modified: time.Date(2014, 1, 15, 10, 30, 0, 0, time.UTC)},
		Details: catalog.Details{Tags: []catalog.Tag{{Key: "k", Value: "v"}, {Key: "l", Value: ""}}},
	}
	const soon, never = "2014-01-19 00:00:00", "0001-01-01 00:00:00"
	cases := map[string]string{
		rule("", expireAfter(9)) + rule("", expireAfter(3)) + rule("", expireAfter(5)): soon,
		rule("", el("Expiration", el("Date", "2001-02-03T00:00:00Z"))):                 "2001-02-03 00:00:00",
		el("Rule", el("Status", "Disabled"), el("Filter"), expireAfter(3)):             never,
		el("Rule", el("Status", "Enabled"), el("Prefix", "other"), expireAfter(3)):     never,
		rule("", removeMarkers, removeAfter(1)):                                        never,
	}
	for filter, want := range map[string]string{
		el("Prefix", "logs/"): soon, el("Prefix", "logs/ab"): never,
		tag("k", "v"): soon, tag("k", ""): never, tag("m", ""): never,
		el("ObjectSizeGreaterThan", 99): soon, el("ObjectSizeGreaterThan", 100): never,
		el("ObjectSizeLessThan", 101): soon, el("ObjectSizeLessThan", 100): never,
		el("And", el("Prefix", "l"), tag("l", ""), tag("k", "v")): soon,
		el("And", el("Prefix", "x"), tag("k", "v")):               never,
		el("And", tag("k", "v"), tag("l", "w")):                   never,
	} {
		cases[rule(filter, expireAfter(3))] = want
	}
	for rules, want := range cases {
		due := parse(t, rules, NoSmallTransitions).Expiry(object)
		if got := due.At.Format(time.DateTime); got != want || due.Never() != (want == never) {
			t.Errorf("%s: got %+v, want %s", rules, due, want)
		}
	}
}

func TestWhichClassIsDue(t *testing.T) {
	now := time.Date(2030, 1, 10, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		rules, minimum string
		size           int64
		from, want     string
	}{
		{rules: rule("", moveAfter(4, "GLACIER")), size: smallBytes, want: "GLACIER"},
		{rules: rule("", moveAfter(5, "GLACIER")), size: smallBytes},
		{rules: rule("", moveAfter(1, "GLACIER")) + rule("", moveAfter(2, "STANDARD_IA")), size: smallBytes, want: "GLACIER"},
		{rules: rule("", moveAfter(1, "STANDARD_IA")), size: smallBytes, from: "GLACIER", want: "GLACIER"},
		{rules: rule("", moveAfter(1, "GLACIER")), size: smallBytes - 1},
		{rules: rule("", moveAfter(1, "GLACIER")), minimum: SmallToArchives, want: "GLACIER"},
		{rules: rule("", moveAfter(1, "GLACIER_IR")), minimum: SmallToArchives},
		{rules: rule(el("ObjectSizeGreaterThan", 1), moveAfter(1, "GLACIER_IR")), size: 2, want: "GLACIER_IR"},
	} {
		object := &catalog.Object{Summary: catalog.Summary{Size: c.size, Class: c.from, Modified: now.Add(-5 * day)}, Latest: true}
		if got := parse(t, c.rules, cmp.Or(c.minimum, NoSmallTransitions)).class(version{Object: object}, now); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestPrefixesAreWalkedOnceEach(t *testing.T) {
	rules := rule(el("Prefix", "up"), abortAfter(1))
	for _, prefix := range []string{"b/c", "a", "b/", "ab", "a", "b0"} {
		rules += rule(el("Prefix", prefix), expireAfter(1))
	}
	c := parse(t, rules, NoSmallTransitions)
	for stage, want := range map[catalog.Stage][]string{catalog.WalkingVersions: {"a", "b/", "b0"}, catalog.WalkingUploads: {"up"}} {
		if got := c.prefixes(stage); !slices.Equal(got, want) {
			t.Errorf("stage %d: got %q, want %q", stage, got, want)
		}
	}
}
