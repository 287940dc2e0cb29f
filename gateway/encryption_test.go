package gateway_test

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/encrypt"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/node/standalone"
)

const (
	sse           = "x-amz-server-side-encryption"
	withServerKey = sse + ": AES256"
	otherKey      = "another-customer-key-of-256-bits"
)

func withNamedKey(name string) []string {
	return []string{sse + ": aws:kms", sse + "-aws-kms-key-id: " + name}
}

func withCustomerKey(key string) []string {
	sum := md5.Sum([]byte(key))
	return []string{sse + "-customer-algorithm: AES256", sse + "-customer-key-MD5: " + base64Of(string(sum[:])), sse + "-customer-key: " + base64Of(key)}
}

func ofSource(headers []string) (renamed []string) {
	for _, header := range headers {
		renamed = append(renamed, strings.Replace(header, "x-amz-", "x-amz-copy-source-", 1))
	}
	return renamed
}

func encryptionRule(elements ...string) string {
	return element("ServerSideEncryptionConfiguration/Rule", elements...)
}

func byDefault(algorithm, keyName string) string {
	return element("ApplyServerSideEncryptionByDefault", element("SSEAlgorithm", algorithm), element("KMSMasterKeyID", keyName))
}

// A cipher is the headers that ask for an encryption, that each later request needs, and that describe it.
type cipher struct{ asks, needs, shows []string }

func ciphers() map[string]cipher {
	customer := func(key string) cipher {
		return cipher{withCustomerKey(key), withCustomerKey(key), append(withCustomerKey(key)[:2], sse+": ")}
	}
	inContext := append(withNamedKey("one"), sse+"-context: "+base64Of(`{"a":"b"}`))
	return map[string]cipher{
		"none":      {shows: []string{sse + ": ", sse + "-customer-algorithm: "}},
		"server":    {asks: []string{withServerKey}, shows: []string{withServerKey, sse + "-aws-kms-key-id: "}},
		"named":     {asks: withNamedKey("one"), shows: withNamedKey("one")},
		"renamed":   {asks: withNamedKey("two"), shows: withNamedKey("two")},
		"incontext": {asks: inContext, shows: inContext},
		"customer":  customer(customerKey),
		"stranger":  customer(otherKey),
	}
}

func (f *fixture) wantRange(key, body string, first, last int, c cipher) {
	f.Helper()
	f.get(key, append(c.needs, fmt.Sprintf("Range: bytes=%d-%d", first, last))...).is(206).holds(body[first : last+1]).has(c.shows...)
}

func TestEveryEncryptionServesRangesAndCopiesToEveryOther(t *testing.T) {
	f := start(t)
	for from, source := range ciphers() {
		for _, size := range []int{0, 70_000} {
			body := noise(32, size)
			f.do("PUT", "/photos/"+from, body, append(source.asks, contentMD5(body))...).is(200).has(source.shows...)
			f.get(from, source.needs...).holds(body).has(source.shows...)
		}
		body := noise(32, 70_000)
		for _, span := range [][2]int{{0, 0}, {65_535, 65_536}, {69_999, 69_999}} {
			f.wantRange(from, body, span[0], span[1], source)
		}
		origin := append(ofSource(source.needs), "x-amz-copy-source: photos/"+from)
		for _, target := range ciphers() {
			f.do("PUT", "/photos/copy", "", slices.Concat(origin, target.asks)...).is(200).has(target.shows...)
			f.get("copy", target.needs...).holds(body).has(target.shows...)
		}
	}
}

func TestEveryEncryptionTakesPartsAndCopiedParts(t *testing.T) {
	f := start(t)
	first := noise(33, 5*mebibyte)
	f.put("tail", "a tail", withCustomerKey(otherKey)...)
	for _, name := range []string{"server", "named", "customer"} {
		c := ciphers()[name]
		u := f.upload(name, c.asks...)
		for i, part := range []reply{
			u.part(1, first, c.needs...),
			u.part(2, "", slices.Concat(c.needs, ofSource(withCustomerKey(otherKey)), []string{"x-amz-copy-source: photos/tail", "x-amz-copy-source-range: bytes=2-5"})...),
		} {
			part.is(200).has(c.shows...)
			u.listed += element("Part", element("PartNumber", fmt.Sprint(i+1)), element("ETag", part.header.Get("ETag"), part.one("ETag")))
		}
		u.complete(c.needs...).is(200).has(c.shows...)
		f.wantRange(name, first+"tail", len(first)-3, len(first)+2, c)
		f.get(name+"?partNumber=2", c.needs...).holds("tail")
	}
}

func TestCustomerKeysOfTheSDKs(t *testing.T) {
	f := startWith(t, setup{tls: true})
	key, err := encrypt.NewSSEC([]byte(customerKey))
	check(t, err)
	_, err = f.minio(true).PutObject(t.Context(), bucket, "key", strings.NewReader("body"), 4, minio.PutObjectOptions{ServerSideEncryption: key})
	check(t, err)
	fields := asFields(withCustomerKey(customerKey))
	got, err := f.sdk().GetObject(t.Context(), &s3.GetObjectInput{
		Bucket: new(bucket), Key: new("key"), SSECustomerAlgorithm: &fields[1], SSECustomerKeyMD5: &fields[3], SSECustomerKey: &fields[5],
	})
	check(t, err)
	defer got.Body.Close()
	body, err := io.ReadAll(got.Body)
	check(t, err)
	equal(t, "body", string(body), "body")
	equal(t, "the ETag is the plain text's MD5", *got.ETag == etagOf("body"), false)
}

// The fixture also looks for the key in each of these errors, and in the log.
func TestCustomerKeyIsNeededAndNeverRepeated(t *testing.T) {
	f := start(t)
	right := withCustomerKey(customerKey)
	f.put("key", "body", withCustomerKey(otherKey)...)
	f.put("plain", "body")
	u := f.upload("parts", withCustomerKey(otherKey)...)
	for code, headers := range map[string][]string{"InvalidRequest": nil, "InvalidArgument": right} {
		f.get("key", headers...).fails(400, code)
		f.do("HEAD", "/photos/key", "", headers...).is(400).has("ETag: ")
		f.get("key?attributes", append(headers, "x-amz-object-attributes: Checksum")...).fails(400, code)
		f.do("PUT", "/photos/copy", "", append(ofSource(headers), "x-amz-copy-source: photos/key")...).fails(400, code)
		u.part(1, "part", headers...).fails(400, code)
	}
	f.get("plain", right...).fails(400, "InvalidRequest")
	f.upload("plain").part(1, "part", right...).fails(400, "InvalidRequest")
	for _, headers := range [][]string{
		right[:2], right[1:], {right[0], right[2]}, withCustomerKey(customerKey + "+"), append(right, withServerKey),
		{right[0], withCustomerKey(otherKey)[1], right[2]}, {sse + "-customer-algorithm: DES", right[1], right[2]},
	} {
		f.do("PUT", "/photos/new", "body", headers...).is(400)
	}
	f.send(f.signAs(f.request("GET", "/photos/key", "", slices.Concat(right, ofSource(right))...), "wrong", "us-east-1")).fails(403, "SignatureDoesNotMatch")

	proxied := serve(t, f.node, setup{gateway: gateway.Config{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}})
	proxied.do("PUT", "/photos/new", "body", append(right, "X-Forwarded-For: 192.0.2.7")...).fails(400, "InvalidArgument")
	proxied.put("new", "body", append(right, "X-Forwarded-For: 192.0.2.7", "X-Forwarded-Proto: https")...)
}

func TestEncryptionThatWouldNotBeAppliedIsRefused(t *testing.T) {
	f := start(t)
	for _, headers := range [][]string{
		{sse + ": DES"}, withNamedKey("one")[1:], {withServerKey, withNamedKey("one")[1]}, withNamedKey("a b"),
		append(withNamedKey("one"), sse+"-context: "+base64Of("[]")),
	} {
		f.do("PUT", "/photos/key", "body", headers...).fails(400, "InvalidArgument")
	}
	for _, begun := range [][]string{nil, {withServerKey}, withNamedKey("two")} {
		u := f.upload("key", begun...)
		u.part(1, "part", begun...).is(200)
		u.part(1, "part", withNamedKey("one")...).fails(400, "InvalidArgument")
		u.list(1, "part").complete(withNamedKey("one")...).fails(400, "InvalidArgument")
	}
	f.do("PUT", "/new", "", withServerKey).fails(400, "InvalidArgument")
	f.do("PUT", "/photos?encryption", encryptionRule()).fails(400, "MalformedXML")
	f.do("PUT", "/photos?encryption", encryptionRule(byDefault("AES256", "one"))).fails(400, "InvalidArgument")
	f.get("key").is(404)
}

func TestDefaultEncryptionKeepsPlainTextOffEveryDisk(t *testing.T) {
	dir := t.TempDir()
	f := startWith(t, setup{node: standalone.Config{Dir: dir}})
	const secret, control = "this is not to be read", "this is for all to see"
	f.put("control", control)
	if catalogURL(t) != "" {
		// That one is in the database, which is not searched.
		f.put("control", strings.Repeat(control, 100))
	}
	f.put("source", secret, withServerKey)
	f.configure("encryption", encryptionRule(byDefault("aws:kms", "one"), element("BucketKeyEnabled", "true")))
	f.do("GET", "/photos?encryption", "").lists("SSEAlgorithm", "aws:kms").lists("KMSMasterKeyID", "one").lists("BucketKeyEnabled", "true")
	f.put("small", secret)
	f.put("large", strings.Repeat(secret, 10_000))
	f.put("copy", "", "x-amz-copy-source: photos/source")
	f.postForm(secret, "key", "form").is(204)
	u := f.upload("parts")
	u.listed = element("Part", element("PartNumber", "1"), element("ETag", u.part(1, secret).header.Get("ETag")))
	u.complete().is(200)
	for _, key := range []string{"small", "large", "copy", "form", "parts"} {
		f.get(key).mentions(secret).has(withNamedKey("one")...).has(sse + "-bucket-key-enabled: true")
	}
	f.do("PUT", "/photos/stated", secret, withServerKey).has(withServerKey)
	f.put("stated", secret, withCustomerKey(customerKey)...)
	f.configure("encryption", encryptionRule(byDefault("AES256", ""), element("BlockedEncryptionTypes/EncryptionType", "SSE-C")))
	f.do("PUT", "/photos/stated", secret, withCustomerKey(customerKey)...).denied()
	f.get("stated", withCustomerKey(customerKey)...).holds(secret)
	f.do("DELETE", "/photos?encryption", "").is(204)
	f.get("small").holds(secret)
	f.do("PUT", "/photos/after", "").has(sse + ": ")

	found := map[string]bool{}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		for _, text := range []string{control, secret, customerKey, base64Of(customerKey)} {
			if bytes.Contains(data, []byte(text)) {
				found[text] = true
			}
		}
		return err
	}))
	equal(t, "on disk", fmt.Sprint(found), fmt.Sprint(map[string]bool{control: true}))
}
