package gateway

import (
	"cmp"
	"crypto/md5"
	"encoding/base64"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

const (
	encryptionHeader = "X-Amz-Server-Side-Encryption"
	keyNameHeader    = encryptionHeader + "-Aws-Kms-Key-Id"
	contextHeader    = encryptionHeader + "-Context"
	bucketKeyHeader  = encryptionHeader + "-Bucket-Key-Enabled"

	serverAlgorithm, namedAlgorithm = "AES256", "aws:kms"
	// defaultKeyName is the key of aws:kms when none is named, as on AWS.
	defaultKeyName   = "alias/aws/s3"
	maxKeyNameBytes  = 2048
	maxContextBytes  = 2048
	customerKeyBytes = 32
)

// customerHeaders names the three headers that carry a customer's key (SSE-C).
type customerHeaders struct{ algorithm, key, md5 string }

func objectKeyHeaders() customerHeaders {
	const prefix = encryptionHeader + "-Customer-"
	return customerHeaders{prefix + "Algorithm", prefix + "Key", prefix + "Key-Md5"}
}

func sourceKeyHeaders() customerHeaders {
	const prefix = copySourceHeader + "-Server-Side-Encryption-Customer-"
	return customerHeaders{prefix + "Algorithm", prefix + "Key", prefix + "Key-Md5"}
}

// customerKey returns nil if the request has none. No error repeats the key.
func (c *call) customerKey(names customerHeaders) ([]byte, error) {
	algorithm, encoded, digest := c.header(names.algorithm), c.header(names.key), c.header(names.md5)
	if algorithm == "" && encoded == "" && digest == "" {
		return nil, nil
	}
	key, err := base64.StdEncoding.DecodeString(encoded)
	sum := md5.Sum(key)
	switch {
	case !c.origin.Secure() && !c.origin.Address().IsLoopback():
		return nil, invalidArgument.errorf("A request with a customer's key must use HTTPS, unless it comes from the gateway's own machine.")
	case algorithm == "":
		return nil, invalidArgument.errorf("A customer's key needs the header %s.", strings.ToLower(names.algorithm))
	case algorithm != serverAlgorithm:
		return nil, invalidEncryptionAlgorithm.errorf("The algorithm of a customer's key must be AES256, and is %.64q.", algorithm)
	case err != nil || len(key) != customerKeyBytes:
		return nil, invalidArgument.errorf("%s must be 256 bits in base64.", strings.ToLower(names.key))
	case digest != base64.StdEncoding.EncodeToString(sum[:]):
		return nil, invalidArgument.errorf("%s must be the MD5 of the key, in base64.", strings.ToLower(names.md5))
	}
	return key, nil
}

// keyFor returns the customer's key of an object or an upload, or nil if it takes none.
func (c *call) keyFor(encryption catalog.Encryption, names customerHeaders) ([]byte, error) {
	key, err := c.customerKey(names)
	switch needed := encryption.Kind == catalog.CustomerKey; {
	case err != nil:
		return nil, err
	case needed && key == nil:
		return nil, invalidRequest.errorf("The object is encrypted with a customer's key. Send that key with the request.")
	case needed:
		return key, objects.CheckCustomerKey(encryption, key)
	case key != nil:
		return nil, invalidRequest.errorf("The object is not encrypted with a customer's key, so the request must not have one.")
	}
	return nil, nil
}

// newEncryption returns how to encrypt the object that the call writes, and the customer's key, if any.
func (c *call) newEncryption() (encryption catalog.Encryption, key []byte, err error) {
	algorithm, name, context := c.header(encryptionHeader), c.header(keyNameHeader), c.header(contextHeader)
	if key, err = c.customerKey(objectKeyHeaders()); err != nil {
		return encryption, nil, err
	}
	defaults := c.bucket.Encryption
	switch {
	case algorithm != namedAlgorithm && name+context != "":
		err = invalidArgument.errorf("A key id or a context needs the header x-amz-server-side-encryption: aws:kms.")
	case key != nil && algorithm != "":
		err = invalidArgument.errorf("A request cannot have both a customer's key and x-amz-server-side-encryption.")
	case key != nil && defaults.BlockCustomerKeys:
		err = accessDenied.errorf("The bucket's encryption settings refuse customers' keys.")
	case key != nil:
		encryption, err = objects.CustomerEncryption(key)
	case algorithm == "":
		encryption = catalog.Encryption{Kind: defaults.Kind, KeyName: defaults.KeyName}
	default:
		encryption, err = parseEncryption(algorithm, name)
		if err == nil && context != "" {
			encryption.Context, err = context, checkContext(context)
		}
	}
	if encryption.Kind == catalog.NamedKey {
		encryption.KeyName = cmp.Or(encryption.KeyName, defaults.KeyName, defaultKeyName)
		encryption.BucketKey = strings.EqualFold(cmp.Or(c.header(bucketKeyHeader), strconv.FormatBool(defaults.BucketKey)), "true")
	}
	return encryption, key, err
}

func parseEncryption(algorithm, keyName string) (catalog.Encryption, error) {
	switch {
	case algorithm == "aws:kms:dsse":
		return catalog.Encryption{}, notImplemented.errorf("Dual-layer encryption is not implemented.")
	case algorithm == serverAlgorithm && keyName == "":
		return catalog.Encryption{Kind: catalog.ServerKey}, nil
	case algorithm != namedAlgorithm:
		return catalog.Encryption{}, badArgument("x-amz-server-side-encryption", algorithm, "must be aws:kms, or AES256 with no key id")
	case len(keyName) > maxKeyNameBytes || strings.ContainsFunc(keyName, func(r rune) bool { return r <= ' ' || r > '~' }):
		return catalog.Encryption{}, badArgument("The key id", keyName, "must be at most %d ASCII characters, with no spaces", maxKeyNameBytes)
	}
	return catalog.Encryption{Kind: catalog.NamedKey, KeyName: keyName}, nil
}

func checkContext(encoded string) error {
	text, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(encoded) > maxContextBytes || json.Unmarshal(text, new(map[string]string)) != nil {
		return badArgument(strings.ToLower(contextHeader), encoded, "must be a JSON object of strings, in at most %d bytes of base64", maxContextBytes)
	}
	return nil
}

func encryptionHeaders(encryption catalog.Encryption) (headers []catalog.Header) {
	add := func(name, value string) {
		if value != "" {
			headers = append(headers, catalog.Header{Name: strings.ToLower(name), Value: value})
		}
	}
	switch encryption.Kind {
	case catalog.ServerKey:
		add(encryptionHeader, serverAlgorithm)
	case catalog.CustomerKey:
		add(objectKeyHeaders().algorithm, serverAlgorithm)
	case catalog.NamedKey:
		add(encryptionHeader, namedAlgorithm)
		add(keyNameHeader, encryption.KeyName)
		add(contextHeader, encryption.Context)
		if encryption.BucketKey {
			add(bucketKeyHeader, "true")
		}
	}
	return headers
}

func (c *call) setEncryption(encryption catalog.Encryption) {
	for _, header := range encryptionHeaders(encryption) {
		c.set(header.Name, header.Value)
	}
	if name := objectKeyHeaders().md5; encryption.Kind == catalog.CustomerKey && c.header(name) != "" {
		c.set("x-amz-server-side-encryption-customer-key-MD5", c.header(name))
	}
}
