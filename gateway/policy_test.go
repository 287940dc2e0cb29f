package gateway_test

import (
	"net/netip"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/gateway"
)

func TestPolicyIsReadBackAsWrittenAndAppliesAtOnceOnEveryGateway(t *testing.T) {
	c := startCallers(t)
	c.alice.put("public/a", "body")
	c.alice.put("private", "body")
	visitor, text := serve(t, c.root.node, setup{}).anonymous(), policyOf(allow("*", "GetObject", "public/*"))
	visitor.get("public/a").denied()
	check(t, c.alice.minio(false).SetBucketPolicy(t.Context(), bucket, text))
	stored, err := c.alice.sdk().GetBucketPolicy(t.Context(), &s3.GetBucketPolicyInput{Bucket: new(bucket)})
	check(t, err)
	equal(t, "policy", *stored.Policy, text)
	visitor.get("public/a").holds("body")
	visitor.get("private").denied()
	c.alice.setPolicy(allow("*", "GetObject", "private"))
	visitor.get("public/a").denied()
	c.alice.do("DELETE", "/photos?policy", "").is(204)
	visitor.get("private").denied()
}

func TestPolicyThatIsNotUnderstoodIsRefused(t *testing.T) {
	c := startCallers(t)
	good := policyOf(deny("bob", "GetObject", "*"))
	c.alice.configure("policy", good)
	for _, text := range []string{
		"", "{", policyOf(), policyOf(deny("stranger", "GetObject", "*")), policyOf(deny("*", "GetObjcet", "*")),
		policyOf(deny("*", "GetObject", "*", when("StringRhymes", "aws:Referer", "a"))),
		policyOf(deny("*", "GetObject", "*", when("StringEquals", "aws:Novel", "a"))),
		policyOf(deny("*", "GetObject", "*", when("IpAddress", "aws:SourceIp", "nowhere"))),
		policyOf(`{"Effect":"Deny","Principal":"*","Action":"s3:*","Resource":"arn:aws:s3:::other/*"}`),
		policyOf(`{"Effect":"Deny","Effect":"Allow","Principal":"*","Action":"s3:*","Resource":"arn:aws:s3:::photos/*"}`),
	} {
		c.alice.do("PUT", "/photos?policy", text).fails(400, "MalformedPolicy")
	}
	c.alice.do("GET", "/photos?policy", "").holds(good)
}

func TestDenyWinsOverAllowOwnershipAndACL(t *testing.T) {
	c := startCallers(t)
	c.alice.put("key", "body", "x-amz-acl: public-read")
	c.alice.setPolicy(allow("*", "GetObject", "*"), deny("*", "GetObject", "key"))
	for _, caller := range []*fixture{c.root, c.alice, c.bob, c.nobody} {
		caller.get("key").denied()
		caller.get("key?x-id=GetObject").denied()
	}
	c.alice.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key").denied()
}

func TestPolicyVariablesGiveEachAccountItsOwnPrefix(t *testing.T) {
	c := startCallers(t)
	c.alice.setPolicy(allow("*", "PutObject", "home/${aws:username}/*"),
		allow("*", "ListBucket", "", when("StringLike", "s3:prefix", "home/${aws:username}/*")))
	c.bob.put("home/bob/a", "body")
	c.bob.do("GET", "/photos?prefix=home/bob/", "").lists("Key", "home/bob/a")
	for _, prefix := range []string{"home/carol/", "home//", "home/%24%7Baws%3Ausername%7D/", "home/bob"} {
		for _, caller := range []*fixture{c.bob, c.nobody} {
			caller.do("PUT", "/photos/"+prefix+"a", "body").denied()
			caller.do("GET", "/photos?prefix="+prefix, "").denied()
		}
	}
}

func TestConditionsSeeWhatARequestAsksFor(t *testing.T) {
	c := startCallers(t)
	c.alice.enableLocking()
	c.alice.put("source", "body")
	c.alice.put("other", "body")
	const source = "x-amz-copy-source: photos/source"
	for condition, headers := range map[string][]string{
		when("StringLike", "aws:Referer", "https://app.*"):                          {"Referer: https://app.example.com/"},
		when("StringEquals", "aws:UserAgent", "probe"):                              {"User-Agent: probe"},
		when("StringEquals", "s3:x-amz-acl", "public-read"):                         {"x-amz-acl: public-read"},
		when("StringLike", "s3:x-amz-grant-read", "*bob*"):                          {"x-amz-grant-read: id=bob"},
		when("StringEquals", "s3:x-amz-storage-class", "GLACIER"):                   {"x-amz-storage-class: GLACIER"},
		when("StringEquals", "s3:x-amz-server-side-encryption", "AES256"):           {withServerKey},
		when("StringEquals", "s3:x-amz-copy-source", "photos/source"):               {"x-amz-copy-source: /photos/%73ource?versionId=" + c.alice.get("source").version()},
		when("StringEquals", "s3:x-amz-metadata-directive", "REPLACE"):              {source, "x-amz-metadata-directive: REPLACE"},
		when("StringEquals", "s3:x-amz-content-sha256", "UNSIGNED-PAYLOAD"):         {unsignedPayload},
		when("StringEquals", "s3:RequestObjectTag/Team", "a b"):                     {"x-amz-tagging: Team=a%20b"},
		when("ForAnyValue:StringEquals", "s3:RequestObjectTagKeys", "b"):            {"x-amz-tagging: a=1&b=2"},
		when("StringEquals", "s3:object-lock-mode", "COMPLIANCE"):                   lockedUntil("COMPLIANCE", soon),
		when("StringEquals", "s3:object-lock-legal-hold", "ON"):                     {onHold},
		when("DateGreaterThan", "s3:object-lock-retain-until-date", soon):           lockedUntil("GOVERNANCE", later),
		when("NumericGreaterThan", "s3:object-lock-remaining-retention-days", "10"): lockedUntil("GOVERNANCE", soon),
		when("Null", "s3:if-match", "false"):                                        {"If-Match: *"},
	} {
		c.alice.setPolicy(deny("*", "PutObject", "*", condition))
		c.alice.put("key", "")
		c.alice.do("PUT", "/photos/key", "", headers...).denied()
	}
}

func TestConditionsSeeWhoAsksAndHow(t *testing.T) {
	c := startCallers(t)
	c.alice.put("key", "body")
	secure := serve(t, c.root.node, setup{tls: true}).signingWith(c.bob.key)
	url, err := s3.NewPresignClient(c.bob.sdk()).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: new(bucket), Key: new("key")})
	check(t, err)
	// Each row lists the answers to Bob: plainly, over TLS and by a presigned URL; and to nobody.
	for condition, want := range map[string][4]int{
		when("Bool", "aws:SecureTransport", "true"):                        {403, 200, 403, 403},
		when("NumericGreaterThanEquals", "s3:TlsVersion", "1.2"):           {403, 200, 403, 403},
		when("StringEquals", "s3:authType", "REST-QUERY-STRING"):           {403, 403, 200, 403},
		when("StringEquals", "s3:signatureversion", "AWS4-HMAC-SHA256"):    {200, 200, 200, 403},
		when("NumericLessThan", "s3:signatureAge", "3600000"):              {200, 200, 200, 403},
		when("ArnLike", "aws:PrincipalArn", "arn:aws:iam::bob:*"):          {200, 200, 200, 403},
		when("StringEquals", "aws:PrincipalAccount", "bob"):                {200, 200, 200, 403},
		when("StringEquals", "aws:userid", "anonymous"):                    {403, 403, 403, 200},
		when("StringEquals", "aws:PrincipalType", "Anonymous"):             {403, 403, 403, 200},
		when("StringEquals", "aws:ResourceAccount", "alice"):               {200, 200, 200, 200},
		when("StringEquals", "aws:RequestedRegion", "us-east-1"):           {200, 200, 200, 200},
		when("DateGreaterThan", "aws:CurrentTime", "2001-01-01T00:00:00Z"): {200, 200, 200, 200},
		when("NumericLessThan", "aws:EpochTime", "1000000000"):             {403, 403, 403, 403},
	} {
		c.alice.setPolicy(allow("*", "GetObject", "*", condition))
		got := [4]int{c.bob.get("key").status, secure.get("key").status, c.bob.presigned("GET", url.URL, "").status, c.nobody.get("key").status}
		equal(t, condition, got, want)
	}

	proxied := serve(t, c.root.node, setup{gateway: gateway.Config{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}}).anonymous()
	c.alice.setPolicy(allow("*", "GetObject", "*", when("IpAddress", "aws:SourceIp", "192.0.2.0/24"), when("Bool", "aws:SecureTransport", "true")))
	proxied.get("key", "X-Forwarded-For: 192.0.2.7", "X-Forwarded-Proto: https").holds("body")
	proxied.get("key", "X-Forwarded-For: 192.0.2.7, 198.51.100.7", "X-Forwarded-Proto: https").denied()
	c.nobody.get("key", "X-Forwarded-For: 192.0.2.7", "X-Forwarded-Proto: https").denied()
}

func TestConditionOnAnObjectFollowsTheObjectAndNotTheHeaders(t *testing.T) {
	c := startCallers(t)
	c.alice.enableLocking()
	c.alice.put("plain", "body")
	c.alice.put("key", "body", onHold, "x-amz-tagging: class=secret")
	for _, condition := range []string{when("StringEquals", "s3:ExistingObjectTag/class", "secret"), when("StringEquals", "s3:object-lock-legal-hold", "ON")} {
		c.alice.setPolicy(deny("*", "GetObject", "*", condition))
		c.alice.get("plain").holds("body")
		c.alice.get("key").denied()
		c.alice.get("key", "x-amz-object-lock-legal-hold: OFF", "x-amz-tagging: class=open").denied()
		c.alice.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key").denied()
		c.alice.upload("copy").part(1, "", "x-amz-copy-source: photos/key").denied()
	}
}

func TestConditionOnTagsSeesThoseThatTheObjectWillHave(t *testing.T) {
	c := startCallers(t)
	c.alice.put("plain", "body")
	c.alice.put("tagged", "body", "x-amz-tagging: public=yes")
	copyOf := func(source string, headers ...string) reply {
		return c.alice.do("PUT", "/photos/copy", "", append(headers, "x-amz-copy-source: photos/"+source)...)
	}
	c.alice.setPolicy(deny("*", "PutObject PutObjectTagging", "*", when("StringEquals", "s3:RequestObjectTag/public", "yes")))
	c.alice.do("PUT", "/photos/plain?tagging", tagging("public", "yes")).denied()
	c.alice.postForm("body", "key", "key", "tagging", tagging("public", "yes")).denied()
	copyOf("tagged").denied()
	copyOf("tagged", "x-amz-tagging-directive: REPLACE").is(200)

	c.alice.setPolicy(deny("*", "PutObject", "*", when("Null", "s3:RequestObjectTag/team", "true")))
	copyOf("plain", "x-amz-tagging: team=a").denied()
	copyOf("plain", "x-amz-tagging: team=a", "x-amz-tagging-directive: REPLACE").is(200)
}

func TestPolicyThatDemandsIfNoneMatchAllowsNoOverwrite(t *testing.T) {
	c := startCallers(t)
	c.alice.setPolicy(deny("*", "PutObject", "*", when("Null", "s3:if-none-match", "true"), when("Bool", "s3:ObjectCreationOperation", "true")))
	c.alice.put("key", "old", "If-None-Match: *")
	u := c.alice.upload("key").add(1, "new")
	for condition, status := range map[string]int{"": 403, `"nothing"`: 403, "*": 412} {
		c.alice.do("PUT", "/photos/key", "new", "If-None-Match: "+condition).is(status)
		u.complete("If-None-Match: " + condition).is(status)
	}
	c.alice.get("key").holds("old")
}

func TestPolicyThatDemandsEncryptionLetsPartsThrough(t *testing.T) {
	c := startCallers(t)
	plain := c.alice.upload("key")
	c.alice.setPolicy(deny("*", "PutObject", "*", when("StringNotEquals", "s3:x-amz-server-side-encryption", "AES256")))
	c.alice.do("POST", "/photos/key?uploads", "").denied()
	plain.part(1, "part", withServerKey).denied()
	c.alice.upload("key", withServerKey).add(1, "part").complete().is(200).has(withServerKey)
}
