package auth

import (
	"cmp"
	"context"
	"encoding/base64"
	"time"
)

// checkFormSignature fills in the signer. In both versions the string to sign
// is the policy field as it was sent, still in base64.
func (v *Verifier) checkFormSignature(ctx context.Context, request *Request) error {
	fields := request.Header
	if len(fields.Get(policyField)) > base64.StdEncoding.EncodedLen(MaxPolicyBytes) {
		return formTooLong.errorf("The form's policy is longer than %d bytes.", MaxPolicyBytes)
	}
	isV4 := fields[algorithmField] != nil || fields[credentialField] != nil || fields[signatureFieldV4] != nil
	isV2 := fields[accessKeyFieldV2] != nil || fields[signatureFieldV2] != nil
	request.AuthType = authTypeForm
	switch {
	case isV4 && isV2:
		return invalidArgument.errorf("Only one auth mechanism is allowed: x-amz-signature or signature.")
	case isV2:
		return v.checkFormV2(ctx, request)
	default:
		return v.checkFormV4(ctx, request)
	}
}

func (v *Verifier) checkFormV2(ctx context.Context, request *Request) error {
	fields := request.Header
	if err := requireFields(fields, accessKeyFieldV2, signatureFieldV2, policyField); err != nil {
		return err
	}
	claim := claimV2{accessKey: fields.Get(accessKeyFieldV2), signature: fields.Get(signatureFieldV2)}
	key, err := v.lookup(ctx, claim.accessKey)
	if err != nil {
		return err
	}
	if policy := fields.Get(policyField); !claim.matches(key.Secret, []byte(policy)) {
		return signatureMismatch(claim.accessKey, policy, claim.signature)
	}
	request.signedBy(claim.accessKey, key, algorithmV2, time.Time{})
	return nil
}

func (v *Verifier) checkFormV4(ctx context.Context, request *Request) error {
	claim, err := v.precheckFormV4(request)
	if err != nil {
		return err
	}
	key, err := v.lookup(ctx, claim.accessKey)
	if err != nil {
		return err
	}
	policy := request.Header.Get(policyField)
	buffer := signingBuffer{text: []byte(policy)}
	if !buffer.sign(deriveKey(key.Secret, claim.scope)).matches(claim.signature) {
		return signatureMismatch(claim.accessKey, policy, claim.signature)
	}
	request.signedBy(claim.accessKey, key, algorithmV4, claim.signedAt)
	return nil
}

// precheckFormV4 parses the credentials. It does not compare their date with
// the clock, since the policy has its own expiry.
func (v *Verifier) precheckFormV4(request *Request) (claimV4, error) {
	fields := request.Header
	if fields.Get(algorithmField) == algorithmV4A {
		return claimV4{}, unsupportedV4A()
	}
	if err := requireFields(fields, algorithmField, credentialField, dateHeader, signatureFieldV4, policyField); err != nil {
		return claimV4{}, err
	}
	if fields.Get(algorithmField) != algorithmV4 {
		return claimV4{}, invalidField(algorithmField, "The field %q must be "+algorithmV4+".")
	}
	signedAt, err := time.Parse(timestampLayout, fields.Get(dateHeader))
	if err != nil {
		return claimV4{}, invalidField(dateHeader, "The field %q must have the form YYYYMMDDTHHMMSSZ.")
	}
	claim := claimV4{signature: fields.Get(signatureFieldV4), signedAt: signedAt}
	err = claim.parseCredential(fields.Get(credentialField), invalidArgument)
	return claim, cmp.Or(err, v.checkRegion(claim.scope.region, invalidArgument))
}
