package auth_test

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// Elements of statements.
const (
	allowAll = `"Effect":"Allow","Principal":"*",`
	denyAll  = `"Effect":"Deny","Principal":"*",`
	anything = `"Action":"s3:*","Resource":"*"`
)

// document takes each statement without its braces.
func document(statements ...string) string {
	return `{"Version":"2012-10-17","Statement":[{` + strings.Join(statements, "},{") + `}]}`
}

func bucketPolicy(t testing.TB, statements ...string) *auth.Policy {
	t.Helper()
	policy, err := auth.ParseBucketPolicy([]byte(document(statements...)), "photos")
	must(t, err)
	return policy
}

func quote(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

type keys map[string][]string

func (k keys) get(name string) []string { return k[name] }

func getting(key string, values keys) auth.Access {
	return auth.Access{Account: "alice", Action: "s3:GetObject", Bucket: "photos", Key: key, Values: values.get}
}

func wantAllowed(t *testing.T, policy *auth.Policy, access auth.Access, want bool) {
	t.Helper()
	if got := policy.Evaluate(access); got == auth.Deny || (got == auth.Allow) != want {
		t.Fatalf("the effect on %q, %s, %q is %d; want allowed to be %t", access.Account, access.Action, access.Key, got, want)
	}
}

func TestNilPolicy(t *testing.T) {
	var policy *auth.Policy
	equal(t, policy.Evaluate(getting("a", nil)), auth.Silent)
	equal(t, policy.IsPublic(), false)
	equal(t, len(policy.Accounts()), 0)
}

func TestDenyWinsInAnyOrder(t *testing.T) {
	allow, deny := allowAll+anything, denyAll+`"Action":"s3:GetObject","Resource":"arn:aws:s3:::photos/private/*"`
	for _, statements := range [][]string{{allow, deny}, {deny, allow}, {allow, allow, deny, allow}} {
		policy := bucketPolicy(t, statements...)
		equal(t, policy.Evaluate(getting("private/a", nil)), auth.Deny)
		equal(t, policy.Evaluate(getting("public/a", nil)), auth.Allow)
	}
	equal(t, bucketPolicy(t, deny).Evaluate(getting("public/a", nil)), auth.Silent)
}

func TestPrincipals(t *testing.T) {
	everyone := []string{"", "alice", "bob", "Alice"}
	for principal, named := range map[string][]string{
		`"*"`:                                   everyone,
		`{"AWS":"*"}`:                           everyone,
		`{"AWS":["bob","*"]}`:                   everyone,
		`{"AWS":"alice"}`:                       {"alice"},
		`{"AWS":"arn:aws:iam::alice:root"}`:     {"alice"},
		`{"AWS":["arn:aws:iam:::user/alice"]}`:  {"alice"},
		`{"CanonicalUser":"alice","AWS":"bob"}`: {"alice", "bob"},
	} {
		t.Run(principal, func(t *testing.T) {
			allow := bucketPolicy(t, `"Effect":"Allow","Principal":`+principal+","+anything)
			denyOthers := bucketPolicy(t, `"Effect":"Deny","NotPrincipal":`+principal+","+anything)
			for _, account := range everyone {
				access := auth.Access{Account: account, Action: "s3:ListBucket", Bucket: "photos"}
				wantAllowed(t, allow, access, slices.Contains(named, account))
				equal(t, denyOthers.Evaluate(access) == auth.Deny, !slices.Contains(named, account))
			}
		})
	}
}

func TestAccounts(t *testing.T) {
	policy := bucketPolicy(t,
		`"Effect":"Allow","Principal":{"AWS":["carol","*","arn:aws:iam::bob:root"]},`+anything,
		`"Effect":"Deny","NotPrincipal":{"CanonicalUser":["alice","carol"]},`+anything)
	policy.Accounts()[0] = "changed"
	equal(t, strings.Join(policy.Accounts(), " "), "alice bob carol")
}

func TestActions(t *testing.T) {
	for _, test := range []struct {
		actions, action string
		want            bool
	}{
		{`"*"`, "s3:PutObject", true},
		{`"s3:*"`, "s3:PutObject", true},
		{`"s3:*"`, "admin:AddKey", false},
		{`"S3:getOBJECT"`, "s3:GetObject", true},
		{`"s3:GetObject"`, "s3:GetObjectAcl", false},
		{`"s3:Get*"`, "s3:GetObjectAcl", true},
		{`"s3:*Object"`, "s3:GetObjectAcl", false},
		{`"s3:???Object"`, "s3:PutObject", true},
		{`"s3:???Object"`, "s3:DeleteObject", false},
		{`["s3:ListBucket","s3:GetBucketCors"]`, "s3:GetBucketCORS", true},
	} {
		t.Run(test.actions+test.action, func(t *testing.T) {
			access := auth.Access{Action: test.action, Bucket: "photos"}
			wantAllowed(t, bucketPolicy(t, allowAll+`"Resource":"*","Action":`+test.actions), access, test.want)
			wantAllowed(t, bucketPolicy(t, allowAll+`"Resource":"*","NotAction":`+test.actions), access, !test.want)
		})
	}
}

func TestResources(t *testing.T) {
	values := keys{"aws:username": {"alice"}, "aws:referer": {"*?${aws:username}"}, "s3:existingobjecttag/Team": {"red"}, "s3:prefix": {""}}
	for _, test := range []struct {
		resource, key string
		want          bool
	}{
		{"photos", "", true},
		{"photos", "a", false},
		{"photos/*", "", false},
		{"photos/*", "a/b:c\n", true},
		{"photos*", "", true},
		{"*", "a", true},
		{"*/*", "", false},
		{"ph?tos/a", "a", true},
		{"photos/A", "a", false},
		{"photos/a", "a/", false},
		{"photos/a/*", "a/../b", true},
		{"photos/a:b", "a:b", true},
		{"photos/?", "é", true},
		{"photos/??", "é", false},
		{"photos/*??", "€", false},
		{"photos/*.jpg", "a.jpg.jpg", true},
		{"photos/*.jpg", "a.jpg.png", false},
		{"photos/${aws:username}/*", "alice/a", true},
		{"photos/${AWS:UserName}/*", "bob/a", false},
		{"photos/${s3:ExistingObjectTag/Team}", "red", true},
		{"photos/${s3:ExistingObjectTag/team}", "red", false},
		{"photos/${aws:userid}*", "a", false},
		{"photos/${aws:userid, 'a},*'}", "a},*", true},
		{"photos/${aws:userid, '*'}", "a", false},
		{"photos/${aws:username,'guest'}", "guest", false},
		{"photos/a${s3:prefix, 'b'}", "a", true},
		{"photos/${aws:referer}", "*?${aws:username}", true},
		{"photos/${aws:referer}", "xy${aws:username}", false},
		{"photos/${aws:referer}", "*?alice", false},
		{"photos/${*}${?}${$}{a}$", "*?${a}$", true},
		{"photos/${*}", "a", false},
		{"photos/${?}", "a", false},
	} {
		t.Run(test.resource+" "+test.key, func(t *testing.T) {
			arn, access := quote("arn:aws:s3:::"+test.resource), getting(test.key, values)
			wantAllowed(t, bucketPolicy(t, allowAll+`"Action":"*","Resource":`+arn), access, test.want)
			wantAllowed(t, bucketPolicy(t, allowAll+`"Action":"*","NotResource":`+arn), access, !test.want)
		})
	}
}

func TestVariablesNeedTheLaterVersion(t *testing.T) {
	for _, version := range []string{"", `"Version":"2008-10-17",`} {
		text := `{` + version + `"Statement":{` + allowAll + `"Action":"*","Resource":"arn:aws:s3:::photos/${aws:username}"}}`
		policy, err := auth.ParseBucketPolicy([]byte(text), "photos")
		must(t, err)
		values := keys{"aws:username": {"alice"}}
		wantAllowed(t, policy, getting("alice", values), false)
		wantAllowed(t, policy, getting("${aws:username}", values), true)
	}
}

func TestKeyPolicy(t *testing.T) {
	policy, err := auth.ParseKeyPolicy([]byte(document(
		`"Effect":"Allow","Action":"s3:ListAllMyBuckets","Resource":"arn:aws:s3:::*"`,
		`"Effect":"Allow","Action":"s3:GetObject","Resource":["arn:aws:s3:::photos/*","arn:*:s3:*:*:logs-*/*"]`)))
	must(t, err)
	equal(t, policy.IsPublic(), false)
	wantAllowed(t, policy, auth.Access{Account: "bob", Action: "s3:ListAllMyBuckets"}, true)
	wantAllowed(t, policy, auth.Access{Account: "bob", Action: "s3:GetObject"}, false)
	for bucket, want := range map[string]bool{"photos": true, "logs-1": true, "photos2": false, "logs": false} {
		wantAllowed(t, policy, auth.Access{Account: "bob", Action: "s3:GetObject", Bucket: bucket, Key: "a"}, want)
	}
}

func TestWildcardsAgreeWithRegexp(t *testing.T) {
	random := seeded.Rand(t)
	word := func(letters ...string) string {
		var text string
		for range 1 + random.IntN(7) {
			text += letters[random.IntN(len(letters))]
		}
		return text
	}
	translate := strings.NewReplacer("${*}", `\*`, "${aws:username}", `a\*`, "*", ".*", "?", ".")
	for range 500 {
		pattern := word("a", "é", "*", "*", "?", "${*}", "${aws:username}")
		policy := bucketPolicy(t, allowAll+`"Action":"*","Resource":"arn:aws:s3:::photos/`+pattern+`"`)
		model := regexp.MustCompile("^" + translate.Replace(pattern) + "$")
		for range 30 {
			key := word("a", "é", "*")
			if got := policy.Evaluate(getting(key, keys{"aws:username": {"a*"}})); (got == auth.Allow) != model.MatchString(key) {
				t.Fatalf("%q on %q has the effect %d", pattern, key, got)
			}
		}
	}
}

func TestMatchingIsBounded(t *testing.T) {
	// Exponential for a matcher that goes back to every *.
	stars := bucketPolicy(t, allowAll+`"Action":"*","Resource":"arn:aws:s3:::photos/`+strings.Repeat("*a", 500)+`b"`)
	wantAllowed(t, stars, getting(strings.Repeat("a", 1024), nil), false)

	// A full policy of ordinary patterns is well within the bound.
	var resources []string
	for i := range 600 {
		resources = append(resources, fmt.Sprintf(`"arn:aws:s3:::photos/*/%d/*"`, i))
	}
	full := bucketPolicy(t, allowAll+`"Action":"*","Resource":[`+strings.Join(resources, ",")+`]`)
	wantAllowed(t, full, getting(strings.Repeat("a", 1018)+"/599/a", nil), true)

	// A match that is cut short must not pass for one that failed.
	costly := conditional(t, `{"StringNotLike":{"aws:Referer":"*`+strings.Repeat("?", 5000)+`b"}}`)
	equal(t, costly.Evaluate(getting("a", keys{"aws:referer": {strings.Repeat("a", 20000) + "b"}})), auth.Deny)
}

// ordinaryPolicy uses every kind of comparison, and allows the access.
func ordinaryPolicy(t testing.TB) (*auth.Policy, auth.Access) {
	policy := bucketPolicy(t,
		denyAll+anything+`,"Condition":{"Bool":{"aws:SecureTransport":false}}`,
		allowAll+`"Action":["s3:List*","s3:GetObject"],"Resource":"arn:aws:s3:::photos/${aws:username}/*.jp?","Condition":{
			"IpAddress":{"aws:SourceIp":"192.0.2.0/24"},
			"DateLessThan":{"aws:CurrentTime":"2030-01-01","aws:EpochTime":"2030-01-01"},
			"NumericGreaterThanEquals":{"s3:TlsVersion":1.2},
			"ArnLike":{"aws:PrincipalArn":"arn:aws:iam::*:root"},
			"StringEqualsIgnoreCase":{"aws:username":"ALICE"},
			"Null":{"s3:x-amz-acl":true}}`)
	return policy, getting("alice/"+strings.Repeat("a", 1000)+".jpg", keys{
		"aws:securetransport": {"true"}, "aws:username": {"alice"}, "aws:sourceip": {"192.0.2.7"},
		"aws:currenttime": {"2013-05-24T00:00:00Z"}, "aws:epochtime": {"1369353600"},
		"s3:tlsversion": {"1.3"}, "aws:principalarn": {"arn:aws:iam::alice:root"},
	})
}

func TestEvaluateDoesNotAllocate(t *testing.T) {
	policy, access := ordinaryPolicy(t)
	equal(t, testing.AllocsPerRun(20, func() { equal(t, policy.Evaluate(access), auth.Allow) }), 0)
}

func TestEvaluateConcurrently(t *testing.T) {
	policy := bucketPolicy(t, allowAll+`"Action":"*","Resource":"arn:aws:s3:::photos/${aws:username}"`)
	var group sync.WaitGroup
	for _, name := range []string{"alice", "bob", "carol"} {
		group.Go(func() {
			for range 200 {
				if policy.Evaluate(getting(name, keys{"aws:username": {name}})) != auth.Allow {
					t.Errorf("%s is not allowed", name)
				}
			}
		})
	}
	group.Wait()
}

func BenchmarkEvaluate(b *testing.B) {
	policy, access := ordinaryPolicy(b)
	access.Key = "alice/2013/holiday.jpg"
	b.ReportAllocs()
	for b.Loop() {
		policy.Evaluate(access)
	}
}
