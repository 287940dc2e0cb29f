package auth_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
)

func conditional(t testing.TB, condition string) *auth.Policy {
	t.Helper()
	return bucketPolicy(t, allowAll+anything+`,"Condition":`+condition)
}

func wantCondition(t *testing.T, operator, operands string, values []string, want bool) {
	t.Helper()
	t.Run(fmt.Sprint(operator, operands, values), func(t *testing.T) {
		policy := conditional(t, `{"`+operator+`":{"s3:prefix":`+operands+`}}`)
		wantAllowed(t, policy, getting("a", keys{"s3:prefix": values, "aws:username": {"alice"}, "aws:principalarn": {"arn:aws:iam::alice:root"}}), want)
	})
}

func TestOperators(t *testing.T) {
	const before, noon, after = "2020-01-02T11:59:59Z", "2020-01-02T12:00:00Z", "2020-01-02T12:00:00.5Z"
	type texts = []string
	for _, test := range []struct {
		operator, opposite, operands string
		matching, others             texts
	}{
		{"StringEquals", "StringNotEquals", `["a*","",7,true]`, texts{"a*", "", "7", "true"}, texts{"ab", "A*", "a*b"}},
		{"StringEquals", "StringNotEquals", `["${aws:username}/","${aws:userid}"]`, texts{"alice/"}, texts{"", "/", "${aws:userid}"}},
		{"StringEqualsIgnoreCase", "StringNotEqualsIgnoreCase", `["Ék*${aws:username}","${aws:userid}"]`, texts{"éK*ALICE", "é\u212a*alice"}, texts{"", "ék*", "ékxalice", "ék*alices"}},
		{"StringLike", "StringNotLike", `["home/${aws:username}/*","?"]`, texts{"home/alice/", "home/alice/a/b", "é"}, texts{"", "home/bob/a", "Home/alice/"}},
		{"NumericEquals", "NumericNotEquals", `["10",-1.5]`, texts{"10", "010", "+10", "10.0", "-1.5"}, texts{"", "1", "ten", "0xap0", "1_0"}},
		{"NumericLessThan", "", `10`, texts{"9", "-11"}, texts{"10", "11", "NaN", "-Inf", ""}},
		{"NumericLessThanEquals", "", `10`, texts{"9", "10"}, texts{"11", "100"}},
		{"NumericGreaterThan", "", `1.2`, texts{"1.3"}, texts{"1.2", "1.1", "Inf"}},
		{"NumericGreaterThanEquals", "", `1.2`, texts{"1.2", "1.3"}, texts{"1.1"}},
		{"DateEquals", "DateNotEquals", `"2020-01-02T13:00+01:00"`, texts{noon, "1577966400"}, texts{before, after, "noon", ""}},
		{"DateEquals", "DateNotEquals", `["2020-01-02","2020-03"]`, texts{"2020-01-02T00:00:00.000Z", "2020-03-01"}, texts{noon}},
		{"DateLessThan", "", `1577966400`, texts{before}, texts{noon, after, "never"}},
		{"DateLessThanEquals", "", quote(noon), texts{before, noon}, texts{after}},
		{"DateGreaterThan", "", quote(noon), texts{after}, texts{before, noon}},
		{"DateGreaterThanEquals", "", quote(noon), texts{noon, after}, texts{before}},
		{"Bool", "", `"True"`, texts{"true"}, texts{"false", "1"}},
		{"Bool", "", `false`, texts{"false"}, texts{"true", ""}},
		{"BinaryEquals", "", `"Kv8="`, texts{"*\xff"}, texts{"a\xff", "*\xfe"}},
		{"IpAddress", "NotIpAddress", `["192.0.2.9/24","198.51.100.1"]`, texts{"192.0.2.255", "::ffff:192.0.2.1", "198.51.100.1"}, texts{"192.0.3.0", "198.51.100.2", "::1", "host", ""}},
		{"IpAddress", "NotIpAddress", `["2001:DB8::/32","fe80::1","::ffff:192.0.2.0/120"]`, texts{"2001:db8:1::1", "fe80::1%eth0", "192.0.2.1"}, texts{"2001:db9::", "192.0.3.1"}},
		{"ArnLike", "ArnNotLike", `"arn:aws:iam::*:root"`, texts{"arn:aws:iam::bob:root"}, texts{"arn:aws:iam::bob:user/a:root", "arn:aws:iam::root", ""}},
		{"ArnEquals", "ArnNotEquals", `"arn:aws:iam::${aws:username}:a:*"`, texts{"arn:aws:iam::alice:a:b:c"}, texts{"arn:aws:iam::bob:a:b", "arn:aws:iam::alice:A:b"}},
		{"ArnEquals", "ArnNotEquals", `"${aws:PrincipalArn}"`, texts{"arn:aws:iam::alice:root"}, texts{"arn:aws:iam::bob:root"}},
	} {
		check := func(values []string, want, wantIfExists bool) {
			wantCondition(t, test.operator, test.operands, values, want)
			wantCondition(t, test.operator+"IfExists", test.operands, values, wantIfExists)
			if test.opposite != "" {
				wantCondition(t, test.opposite, test.operands, values, !want)
				wantCondition(t, test.opposite+"IfExists", test.operands, values, !want)
			}
		}
		for _, value := range test.matching {
			check([]string{value}, true, true)
		}
		for _, value := range test.others {
			check([]string{value}, false, false)
		}
		check(nil, false, true)
	}
}

func TestNullOperator(t *testing.T) {
	wantCondition(t, "Null", `"true"`, nil, true)
	wantCondition(t, "Null", `"true"`, []string{""}, false)
	wantCondition(t, "Null", `false`, nil, false)
	wantCondition(t, "Null", `false`, []string{"a"}, true)
	wantAllowed(t, conditional(t, `{"Null":{"s3:prefix":true}}`), auth.Access{Action: "s3:ListBucket", Bucket: "photos"}, true)
}

func TestSetOperators(t *testing.T) {
	requests := [4][]string{nil, {"a", "b"}, {"a", "x"}, {"x", "y"}}
	for operator, wants := range map[string][4]bool{
		"ForAllValues:StringEquals":        {true, true, false, false},
		"ForAllValues:StringNotEquals":     {true, false, false, true},
		"ForAnyValue:StringEquals":         {false, true, true, false},
		"ForAnyValue:StringNotEquals":      {false, false, true, true},
		"ForAnyValue:StringEqualsIfExists": {true, true, true, false},
		"StringEquals":                     {false, true, true, false},
		"StringNotEquals":                  {true, false, false, true},
	} {
		for i, values := range requests {
			wantCondition(t, operator, `["a","b","c"]`, values, wants[i])
		}
	}
}

func TestEveryConditionMustHold(t *testing.T) {
	policy := conditional(t, `{"StringEquals":{"s3:prefix":"a","s3:delimiter":"/"},"NumericLessThan":{"s3:max-keys":5}}`)
	for _, spoiled := range []string{"aws:referer", "s3:prefix", "s3:delimiter", "s3:max-keys"} {
		values := keys{"s3:prefix": {"a"}, "s3:delimiter": {"/"}, "s3:max-keys": {"4"}}
		values[spoiled] = []string{"9"}
		wantAllowed(t, policy, getting("a", values), spoiled == "aws:referer")
	}
}

func TestConditionKeysReachValuesInLowerCase(t *testing.T) {
	names := strings.Fields(`aws:SourceIp aws:SecureTransport aws:CurrentTime aws:EpochTime aws:Referer
		aws:UserAgent aws:username aws:userid aws:PrincipalAccount aws:PrincipalArn aws:PrincipalType
		aws:ResourceAccount aws:RequestedRegion s3:ResourceAccount s3:prefix s3:delimiter s3:max-keys
		s3:VersionId s3:LocationConstraint s3:authType s3:signatureversion s3:signatureAge s3:TlsVersion
		s3:if-match s3:if-none-match s3:ObjectCreationOperation s3:RequestObjectTagKeys s3:object-lock-mode
		s3:object-lock-retain-until-date s3:object-lock-remaining-retention-days s3:object-lock-legal-hold
		aws:SourceVpc aws:SourceVpce aws:SourceArn aws:SourceAccount aws:PrincipalOrgID
		s3:DataAccessPointArn s3:DataAccessPointAccount`)
	for header := range strings.FieldsSeq(`acl grant-read grant-write grant-read-acp grant-write-acp
		grant-full-control copy-source metadata-directive storage-class content-sha256 object-ownership
		website-redirect-location server-side-encryption server-side-encryption-aws-kms-key-id
		server-side-encryption-customer-algorithm`) {
		names = append(names, "s3:X-Amz-"+header)
	}
	asked := map[string]string{"s3:ExistingObjectTag/A/b C": "s3:existingobjecttag/A/b C", "S3:RequestObjectTag/É": "s3:requestobjecttag/É"}
	for _, name := range names {
		asked[name] = strings.ToLower(name)
	}
	for name, want := range asked {
		wantAllowed(t, conditional(t, `{"StringEquals":{"`+name+`":"v"}}`), getting("a", keys{want: {"v"}}), true)
	}
}

func TestIsPublic(t *testing.T) {
	for condition, want := range map[string]bool{
		`{}`: true,
		`{"IpAddress":{"aws:SourceIp":["10.0.0.0/8","2001:db8::/32"]}}`:                 false,
		`{"IpAddress":{"aws:SourceIp":["10.0.0.1","0.0.0.0/7"]}}`:                       true,
		`{"IpAddress":{"aws:SourceIp":"2000::/31"}}`:                                    true,
		`{"IpAddress":{"aws:SourceIp":"::ffff:0.0.0.0/96"}}`:                            true,
		`{"IpAddress":{"aws:Referer":"10.0.0.1"}}`:                                      true,
		`{"NotIpAddress":{"aws:SourceIp":"10.0.0.1"}}`:                                  true,
		`{"StringEquals":{"aws:SourceVpc":"vpc-1"}}`:                                    false,
		`{"StringLike":{"aws:SourceVpc":"vpc-*"}}`:                                      true,
		`{"StringEqualsIfExists":{"aws:SourceVpc":"vpc-1"}}`:                            true,
		`{"ForAllValues:StringEquals":{"aws:SourceVpc":"vpc-1"}}`:                       true,
		`{"ForAnyValue:StringEquals":{"aws:PrincipalOrgID":"o-1"}}`:                     false,
		`{"StringNotEquals":{"aws:PrincipalAccount":"bob"}}`:                            true,
		`{"StringEquals":{"aws:PrincipalAccount":"bob","aws:Referer":"a"}}`:             false,
		`{"StringEquals":{"aws:userid":["bob","anonymous"]}}`:                           true,
		`{"StringEquals":{"aws:userid":"${aws:userid}"}}`:                               true,
		`{"ArnLike":{"aws:PrincipalArn":"arn:aws:iam::bob:root"}}`:                      false,
		`{"ArnEquals":{"aws:PrincipalArn":"arn:aws:iam::*:root"}}`:                      true,
		`{"Null":{"aws:PrincipalArn":false}}`:                                           true,
		`{"StringEquals":{"aws:Referer":"secret"},"Bool":{"aws:SecureTransport":true}}`: true,
	} {
		t.Run(condition, func(t *testing.T) { equal(t, conditional(t, condition).IsPublic(), want) })
	}
	private := `"Effect":"Allow","Principal":{"AWS":"bob"},` + anything
	equal(t, bucketPolicy(t, private, denyAll+anything).IsPublic(), false)
	equal(t, bucketPolicy(t, private, allowAll+anything, private).IsPublic(), true)
	equal(t, bucketPolicy(t, `"Effect":"Allow","Principal":{"AWS":["bob","*"]},`+anything).IsPublic(), true)
}
