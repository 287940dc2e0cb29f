package lifecycle

import (
	"errors"
	"strings"
	"testing"
)

func TestRulesAreCheckedAsS3ChecksThem(t *testing.T) {
	const newYear = "2030-01-01T00:00:00Z"
	on, day1 := el("Status", "Enabled"), expireAfter(1)
	legacy := func(more ...any) string { return el("Rule", append(more, on, el("Prefix", "a"))...) }
	size := func(above, below int) string {
		return el("And", el("ObjectSizeGreaterThan", above), el("ObjectSizeLessThan", below))
	}
	newer := func(n int) string { return removeAfter(1, el("NewerNoncurrentVersions", n)) }
	moveOld := func(days int, class string) string {
		return el("NoncurrentVersionTransition", el("NoncurrentDays", days), el("StorageClass", class))
	}
	moveOn := func(date string) string { return el("Transition", el("Date", date), el("StorageClass", "GLACIER")) }
	for want, cases := range map[code]map[string]string{
		"": {
			"older prefix":     legacy(day1),
			"most rules":       strings.Repeat(rule("", day1), maxRules),
			"longest id":       rule("", day1, el("ID", strings.Repeat("é", 255))),
			"every condition":  rule(el("And", el("Prefix", "a"), tag("k", ""), tag("l", "v"), el("ObjectSizeGreaterThan", 0)), day1),
			"every action":     rule("", moveAfter(9, "GLACIER"), moveAfter(0, "STANDARD_IA"), expireAfter(10), moveOld(0, "GLACIER"), newer(100), abortAfter(1)),
			"dates":            rule("", moveOn("2029-12-31T01:00:00+01:00"), el("Expiration", el("Date", newYear))),
			"markers":          rule(el("Prefix", "a"), removeMarkers, moveAfter(1, "GLACIER")),
			"markers declined": rule("", el("Expiration", el("Days", 1), el("ExpiredObjectDeleteMarker", false))),
		},
		malformedXML: {
			"no rules":              "",
			"status":                el("Rule", el("Status", "enabled"), el("Filter"), day1),
			"no filter":             el("Rule", on, day1),
			"prefix and filter":     legacy(el("Filter"), day1),
			"two conditions":        rule(el("Prefix", "a")+tag("k", "v"), day1),
			"empty expiration":      rule("", el("Expiration")),
			"days and date":         rule("", el("Expiration", el("Days", 1), el("Date", newYear))),
			"days and markers":      rule("", el("Expiration", el("Days", 1), el("ExpiredObjectDeleteMarker", true))),
			"transition at no time": rule("", el("Transition", el("StorageClass", "GLACIER"))),
			"to a hot class":        rule("", moveAfter(1, "STANDARD")),
			"to no class":           rule("", moveOld(1, "TAPE")),
			"no noncurrent days":    rule("", el("NoncurrentVersionExpiration", el("NewerNoncurrentVersions", 1))),
			"abort at no time":      rule("", el("AbortIncompleteMultipartUpload")),
		},
		invalidArgument: {
			"long id":                rule("", day1, el("ID", strings.Repeat("a", 256))),
			"same id":                strings.Repeat(rule("", day1, el("ID", "a")), 2),
			"no days":                rule("", expireAfter(0)),
			"no noncurrent days":     rule("", removeAfter(0)),
			"no days to abort":       rule("", abortAfter(0)),
			"negative transition":    rule("", moveAfter(-1, "GLACIER")),
			"not midnight":           rule("", moveOn("2030-01-01T00:00:00+01:00")),
			"expires first":          rule("", moveAfter(1, "GLACIER"), day1),
			"expires first, by date": rule("", moveOn(newYear), el("Expiration", el("Date", newYear))),
			"removed first":          rule("", moveOld(2, "GLACIER"), removeAfter(1)),
			"warms up":               rule("", moveAfter(1, "GLACIER"), moveAfter(40, "STANDARD_IA")),
			"keeps none":             rule("", newer(0)),
			"keeps too many":         rule("", newer(101)),
		},
		invalidRequest: {
			"too many rules":     strings.Repeat(rule("", day1), maxRules+1),
			"no action":          rule(""),
			"both grammars":      legacy(day1) + rule("", day1),
			"newer needs filter": legacy(newer(1)),
			"long prefix":        rule(el("Prefix", strings.Repeat("a", 1025)), day1),
			"same tag":           rule(el("And", tag("k", "v"), tag("k", "w")), day1),
			"tag with no key":    rule(tag("", "v"), day1),
			"empty range":        rule(size(5, 5), day1),
			"negative size":      rule(size(-1, 5), day1),
			"days with date":     rule("", moveOn(newYear), day1),
			"same class":         rule("", moveAfter(1, "GLACIER"), moveAfter(2, "GLACIER")),
			"markers by tag":     rule(tag("k", "v"), removeMarkers),
			"uploads by size":    rule(size(1, 5), abortAfter(1)),
		},
	} {
		for name, rules := range cases {
			_, err := encode(t, rules, NoSmallTransitions)
			refusal, _ := errors.AsType[*Refusal](err)
			if got := code(valueOf(refusal).Code); got != want || err != nil && refusal == nil {
				t.Errorf("%s: got %q (%v), want %q", name, got, err, want)
			}
		}
	}
}

func TestTheStoredFormIsPinned(t *testing.T) {
	const stored = `{"Rules":[{"ID":"a","Filter":{"And":{"Prefix":"<","Tags":[{"Key":"k","Value":"v"}],"ObjectSizeLessThan":9}},` +
		`"Status":"Enabled","Transitions":[{"Days":0,"StorageClass":"GLACIER"}],"Expiration":{"Days":2},` +
		`"NoncurrentVersionExpiration":{"NoncurrentDays":3,"NewerNoncurrentVersions":4}}],"MinimumSize":"varies_by_storage_class"}` + "\n"
	text, err := encode(t, rule(el("And", el("Prefix", "&lt;"), tag("k", "v"), el("ObjectSizeLessThan", 9)),
		el("ID", "a"), moveAfter(0, "GLACIER"), expireAfter(2), removeAfter(3, el("NewerNoncurrentVersions", 4))), SmallToArchives)
	must(t, err)
	if string(text) != stored {
		t.Errorf("got %s", text)
	}
	if _, err := Parse([]byte(strings.Replace(stored, "ObjectSizeLessThan", "Colour", 1))); err == nil {
		t.Error("a condition that is not understood was passed over")
	}
}
