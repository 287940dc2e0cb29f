package auth_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
)

func wantMalformed(t *testing.T, text string, mentions ...string) {
	t.Helper()
	t.Run(text[:min(len(text), 300)], func(t *testing.T) {
		policy, err := auth.ParseBucketPolicy([]byte(text), "photos")
		message := wantCode(t, err, "MalformedPolicy").Message
		equal(t, policy, nil)
		for _, mention := range mentions {
			if !strings.Contains(message, mention) {
				t.Errorf("%q does not mention %q", message, mention)
			}
		}
	})
}

func wantBadStatement(t *testing.T, statement, cause string) {
	t.Helper()
	wantMalformed(t, document(allowAll+anything, `"Sid":"Second",`+statement), `Statement 2 ("Second")`, cause)
}

func TestAcceptedDocuments(t *testing.T) {
	valid := document(allowAll + anything)
	for _, text := range []string{
		"\ufeff \r\n" + valid + "\n\t",
		valid + strings.Repeat(" ", auth.MaxPolicyBytes-len(valid)),
		`{"Statement":{"Sid":"any text",` + allowAll + `"\u0041ction":["*"],"Resource":"arn:aws:s3:::photos\/${aws:username}"},"Id":"a","Version":"2012-10-17"}`,
	} {
		policy, err := auth.ParseBucketPolicy([]byte(text), "photos")
		must(t, err)
		wantAllowed(t, policy, getting("alice", keys{"aws:username": {"alice"}}), true)
	}
}

func TestMalformedDocuments(t *testing.T) {
	valid, statement := document(allowAll+anything), `"Statement":{`+allowAll+anything+`}`
	for text, cause := range map[string]string{
		"":                      "invalid JSON",
		valid[:len(valid)-1]:    "invalid JSON",
		valid + valid:           "invalid JSON",
		`{` + statement + `,}`:  "invalid JSON",
		`{"Id":"` + "\n" + `"}`: "invalid JSON",
		`{"Id":"` + "\xff" + `",` + statement + `}`: "UTF-8",
		`[` + valid + `]`:  "must be an object",
		`null`:             "must be an object",
		`{}`:               "no Statement",
		`{"Statement":[]}`: "no Statement",
		`{"Statement":[[{` + allowAll + anything + `}]]}`:             "Statement 1 is invalid",
		`{"Statement":{"Sid":1}}`:                                     "Sid must be a string",
		`{"Statement":null}`:                                          "Statement 1 is invalid",
		`{` + statement + `,` + statement + `}`:                       `"Statement" twice`,
		`{"version":"2012-10-17",` + statement + `}`:                  `unknown element "version"`,
		`{"Version":"2020-01-01",` + statement + `}`:                  "Version",
		`{"Id":1,` + statement + `}`:                                  "Id",
		strings.Repeat("[", 5000) + strings.Repeat("]", 5000):         "nested",
		valid + strings.Repeat(" ", auth.MaxPolicyBytes+1-len(valid)): "longer",
	} {
		wantMalformed(t, text, cause)
	}
}

func TestMalformedStatements(t *testing.T) {
	for statement, cause := range map[string]string{
		`"Principal":"*",` + anything:                               "no Effect",
		`"Effect":"Allow",` + anything:                              "no Principal",
		allowAll + `"Resource":"*"`:                                 "no Action",
		allowAll + `"Action":"*"`:                                   "no Resource",
		`"Effect":"allow","Principal":"*",` + anything:              `"allow"`,
		`"Effect":["Deny"],"Principal":"*",` + anything:             "Effect",
		denyAll + anything + `,"\u0045ffect":"Allow"`:               `"Effect" twice`,
		allowAll + anything + `,"Conditions":{}`:                    `unknown element "Conditions"`,
		allowAll + anything + `,"NotEffect":"Deny"`:                 "unknown element",
		allowAll + anything + `,"NotAction":"s3:GetObject"`:         "both Action and NotAction",
		allowAll + anything + `,"NotResource":"*"`:                  "both Resource and NotResource",
		denyAll + anything + `,"NotPrincipal":"*"`:                  "both Principal and NotPrincipal",
		`"Effect":"Allow","NotPrincipal":{"AWS":"bob"},` + anything: "NotPrincipal cannot be used with Allow",
		allowAll + `"Resource":"*","NotAction":[]`:                  "empty list",
		allowAll + `"Resource":"*","Action":[["s3:GetObject"]]`:     "list of strings",
		`"Effect":"Deny","NotPrincipal":{"AWS":[]},` + anything:     "empty list",
		allowAll + `"Action":"*","Resource":null`:                   "list of strings",
	} {
		wantBadStatement(t, statement, cause)
	}
}

func TestMalformedPrincipals(t *testing.T) {
	for _, principal := range []string{
		`"bob"`, `["*"]`, `{}`, `null`, `{"aws":"*"}`, `{"Service":"s3.amazonaws.com"}`, `{"Federated":"a"}`,
		`{"AWS":""}`, `{"AWS":"b*"}`, `{"AWS":"${aws:username}"}`, `{"AWS":"a","AWS":"b"}`, `{"AWS":"a\nb"}`,
		`{"AWS":"arn:aws:iam::*:root"}`, `{"AWS":"arn:aws:iam:::root"}`, `{"AWS":"arn:aws:iam::bob:user/eve"}`,
		`{"AWS":"arn:aws:iam:::user/*"}`, `{"CanonicalUser":"*"}`, `{"CanonicalUser":"arn:aws:iam::bob:root"}`,
	} {
		wantBadStatement(t, `"Effect":"Deny","Principal":`+principal+","+anything, "principal")
	}
	for _, element := range []string{"Principal", "NotPrincipal"} {
		_, err := auth.ParseKeyPolicy([]byte(document(`"Effect":"Deny","` + element + `":"*",` + anything)))
		wantCode(t, err, "MalformedPolicy")
	}
}

func TestUnknownActions(t *testing.T) {
	for _, action := range []string{"", "s3:", "GetObject", "s3:GetObjects", "s3:ListObjects", "s3:Fetch*", "s3:GetObject ", "kms:*", "*:*"} {
		wantBadStatement(t, denyAll+`"Resource":"*","Action":["s3:*",`+quote(action)+`]`, "unknown action "+quote(action))
	}
}

func TestMalformedResources(t *testing.T) {
	for cause, resources := range map[string][]string{
		"not of the form": {
			"", "photos/*", "arn:aws:s3:::", "arn:aws:s3::photos", "arn:aws:sqs:::photos", "arn:aws:s3:us-east-1::photos", "arn:aws:s3::bob:photos",
			"arn:aws:s3:::photos/${aws:username", "arn:aws:s3:::photos/${aws:username, guest}", "arn:aws:s3:::photos/${aws:username, 'a}", "arn:aws:s3:::photos/${aws:username, 'a' b}",
		},
		"not in the bucket": {
			"arn:aws:s3:::other/*", "arn:aws:s3:::photo", "arn:aws:s3:::photos2/*", "arn:aws:s3:::photos-*", "arn:aws:s3:::Photos", "arn:aws:s3:::?photos", "arn:aws:s3:::photo/*", "arn:aws:s3:::${*}",
		},
		"unknown variable": {"arn:aws:s3:::photos/${}", "arn:aws:s3:::photos/${aws:user}", "arn:aws:s3:::photos/${*, 'a'}"},
		"several values":   {"arn:aws:s3:::photos/${s3:RequestObjectTagKeys}"},
	} {
		for _, resource := range resources {
			wantBadStatement(t, denyAll+`"Action":"*","Resource":["arn:aws:s3:::photos",`+quote(resource)+`]`, cause)
		}
	}
}

func TestMalformedConditions(t *testing.T) {
	bad := func(condition, cause string) { wantBadStatement(t, denyAll+anything+`,"Condition":`+condition, cause) }
	for operator := range strings.FieldsSeq(`stringequals StringContains NullIfExists ForAnyValue:Null Numeric Date
		DateNotLessThan NotBool BoolIfExistsIfExists ForAllValues:ForAnyValue:Bool ForAllValues: IfExists`) {
		bad(`{"`+operator+`":{"s3:prefix":"true"}}`, "unknown condition operator "+quote(operator))
	}
	for _, key := range []string{"", "prefix", "aws:MultiFactorAuthPresent", "s3:ExistingObjectTag", "s3:ExistingObjectTag/", "s3:prefix/a", "aws:PrincipalTag/a", "s3:x-amz-meta-a"} {
		bad(`{"Null":{"`+key+`":true}}`, "unknown condition key "+quote(key))
	}
	for operator, values := range map[string][]string{
		"IpAddress":     {"", "10.0.0.0/33", "10.0.0", "10.0.0.*", "010.0.0.1", "fe80::1%eth0", "::ffff:0.0.0.0/8"},
		"NumericEquals": {"", "ten", "NaN", "Inf", "0x1p4", "1e999", "${s3:max-keys}"},
		"DateEquals":    {"", "today", "2020-13-01", "2020-01-02T12:00:00", "99999999999999999"},
		"Bool":          {"", "yes", "1"},
		"Null":          {"maybe"},
		"BinaryEquals":  {"a"},
		"ArnLike":       {"", "bob", "arn:aws:iam::*"},
	} {
		for _, value := range values {
			bad(`{"`+operator+`":{"s3:prefix":`+quote(value)+`}}`, quote(value)+" is not a valid value")
		}
	}
	for condition, cause := range map[string]string{
		`[]`:                                                       "must be an object",
		`{"Bool":true}`:                                            "must be an object",
		`{"Bool":{}}`:                                              "no condition key",
		`{"StringLike":{"s3:prefix":[]}}`:                          "empty list",
		`{"StringLike":{"s3:prefix":null}}`:                        "list of strings",
		`{"StringLike":{"s3:prefix":[["a"]]}}`:                     "list of strings",
		`{"StringLike":{"s3:prefix":{"a":"b"}}}`:                   "list of strings",
		`{"StringLike":{"s3:prefix":"${nobody}"}}`:                 "unknown variable",
		`{"Null":{"s3:prefix":true,"s3:Prefix":false}}`:            "twice",
		`{"Null":{"s3:prefix":true},"Null":{"s3:delimiter":true}}`: "twice",
	} {
		bad(condition, cause)
	}
}

func fuzzPolicy(f *testing.F, principal string, parse func([]byte) (*auth.Policy, error)) {
	for _, condition := range []string{
		`{}`,
		`{"IpAddress":{"aws:SourceIp":["10.0.0.0/8","::1"]},"DateLessThan":{"aws:CurrentTime":"2030-01-01"}}`,
		`{"ForAnyValue:StringNotEqualsIgnoreCaseIfExists":{"s3:RequestObjectTag/a":"é${aws:userid, 'a'}"}}`,
		`{"ArnLike":{"aws:PrincipalArn":"arn:aws:iam::${aws:username}:r?*"},"NumericEquals":{"s3:max-keys":1}}`,
	} {
		f.Add(document(`"Effect":"Allow",`+principal+`"Action":"s3:Get*","Resource":"arn:aws:s3:::photos/*${*}?","Condition":`+condition), "a*é")
	}
	f.Fuzz(func(t *testing.T, text, value string) {
		policy, err := parse([]byte(text))
		if err != nil {
			wantCode(t, err, "MalformedPolicy")
			return
		}
		equal(t, json.Valid([]byte(strings.TrimPrefix(text, "\ufeff"))), true)
		access := auth.Access{Action: "s3:GetObject", Bucket: "photos", Key: value, Values: func(string) []string { return []string{value} }}
		policy.Evaluate(access)
		// Only a public bucket policy lets in a request about which nothing is known.
		access.Values = nil
		if principal != "" && policy.Evaluate(access) == auth.Allow {
			equal(t, policy.IsPublic(), true)
		}
	})
}

func FuzzParseBucketPolicy(f *testing.F) {
	fuzzPolicy(f, `"Principal":{"AWS":["*","arn:aws:iam::bob:root"]},`, func(text []byte) (*auth.Policy, error) {
		return auth.ParseBucketPolicy(text, "photos")
	})
}

func FuzzParseKeyPolicy(f *testing.F) { fuzzPolicy(f, "", auth.ParseKeyPolicy) }
