package auth

import (
	"context"
	"math"
	"net/http"
	"slices"
	"strings"
)

// Names of a form's fields, in the form that keys an http.Header.
const (
	accessKeyFieldV2 = "Awsaccesskeyid"
	algorithmField   = "X-Amz-Algorithm"
	bucketField      = "Bucket"
	credentialField  = "X-Amz-Credential"
	fileField        = "File"
	keyField         = "Key"
	policyField      = "Policy"
	signatureFieldV2 = "Signature"
	signatureFieldV4 = "X-Amz-Signature"
)

// Form is a browser's upload that passed [Verifier.VerifyForm].
//
// Its Header holds the form's fields less the credentials, with the values of a
// repeated field joined by commas. Its Query is nil, and it has no
// [Request.Body]: the caller reads the file.
type Form struct {
	*Request
	// MinBytes and MaxBytes bound the file's size, inclusively, and are for the
	// caller to enforce. They are 0 and math.MaxInt64 if the policy has no
	// content-length-range.
	MinBytes, MaxBytes int64
}

// VerifyForm authenticates a POST form, signed with Signature V4 or V2, and
// checks it against its policy: the expiry, every condition, and no field that the
// conditions leave out. A form with no policy and no credentials is returned as
// anonymous.
//
// bucket is the one in the URL. fields are those that precede the file, with
// ${filename} already replaced in the key. They are not changed.
//
// The error is an [*Error], or wraps a failure of [Config.Lookup].
func (v *Verifier) VerifyForm(ctx context.Context, bucket string, fields http.Header) (*Form, error) {
	header, err := mergeFields(fields)
	if err != nil {
		return nil, err
	}
	if err := refuseSessionToken(header); err != nil {
		return nil, err
	}
	if err := requireFields(header, keyField); err != nil {
		return nil, err
	}
	if named, ok := header[bucketField]; ok && named[0] != bucket {
		return nil, accessDenied.errorf("The form is for the bucket %.64q, but was sent to %.64q.", named[0], bucket)
	}
	form := &Form{Request: &Request{Header: header}, MaxBytes: math.MaxInt64}
	if slices.ContainsFunc(formCredentials(), func(name string) bool { return header[name] != nil }) {
		if err := v.verifySignedForm(ctx, bucket, form); err != nil {
			return nil, err
		}
	}
	for _, name := range append(formCredentials(), dateHeader) {
		delete(header, name)
	}
	return form, nil
}

func (v *Verifier) verifySignedForm(ctx context.Context, bucket string, form *Form) error {
	// The signature is checked first, so that no unauthenticated JSON is parsed.
	if err := v.checkFormSignature(ctx, form.Request); err != nil {
		return err
	}
	policy, err := parseFormPolicy(form.Header.Get(policyField))
	if err != nil {
		return invalidFormPolicy.errorf("Invalid Policy: %v.", err)
	}
	form.MinBytes, form.MaxBytes = policy.minBytes, policy.maxBytes
	return policy.check(bucket, form.Header, v.config.Now())
}

// formCredentials lists the fields of which any one makes a form a signed one,
// so that broken credentials are refused instead of passing as anonymous.
func formCredentials() []string {
	return []string{policyField, accessKeyFieldV2, signatureFieldV2, algorithmField, credentialField, signatureFieldV4}
}

// mergeFields gives each field one value. The policy is checked against
// the result, and the server acts on the same result.
func mergeFields(fields http.Header) (http.Header, error) {
	merged := make(http.Header, len(fields))
	for name, values := range fields {
		if len(values) == 0 {
			continue
		}
		name = http.CanonicalHeaderKey(name)
		value := strings.Join(values, ",")
		single := name == keyField || name == bucketField || slices.Contains(formCredentials(), name)
		if merged[name] != nil || single && len(values) > 1 {
			return nil, invalidField(name, "The form has the field %.64q more than once.")
		}
		// Unlike a header, a field can hold any byte, and many end up as headers.
		if isAmz(name) && !isHeaderName(name) || !isFreeText(name) && strings.ContainsFunc(value, isControl) {
			return nil, invalidField(name, "The field %.64q is not valid as a header.")
		}
		merged[name] = []string{value}
	}
	return merged, nil
}

func isFreeText(name string) bool {
	return name == keyField || name == policyField || name == "Tagging" || isIgnoredField(name)
}

func isIgnoredField(name string) bool {
	return name == fileField || strings.HasPrefix(strings.ToLower(name), "x-ignore-")
}

func requireFields(header http.Header, names ...string) error {
	for _, name := range names {
		if header.Get(name) == "" {
			return invalidField(name, "Bucket POST must contain a field named %q. If it is specified, check that it precedes the file.")
		}
	}
	return nil
}

// invalidField takes a format with one verb, for the field's name.
func invalidField(name, format string) error {
	name = strings.ToLower(name)
	return invalidArgument.errorf(format, name).with("ArgumentName", name)
}
