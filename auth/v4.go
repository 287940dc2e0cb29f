package auth

import "cmp"

// maxPooledBytes keeps one huge request from leaving a huge buffer in the pool.
const maxPooledBytes = 16 << 10

func (v *Verifier) verifyV4(request *Request, scheme scheme) error {
	claim, err := v.precheckV4(request, scheme)
	if err != nil {
		return err
	}
	if err := claim.checkHeadersAreSigned(request.raw.Header); err != nil {
		return err
	}
	key, err := v.lookup(request.raw.Context(), claim.accessKey)
	if err != nil {
		return err
	}
	signingKey, cached := v.keys.get(key.Secret, claim.scope)
	if !cached {
		signingKey = deriveKey(key.Secret, claim.scope)
	}
	if err := v.checkSignatureV4(request, &claim, signingKey); err != nil {
		return err
	}
	if !cached {
		v.keys.put(key.Secret, claim.scope, signingKey)
	}
	request.signedBy(claim.accessKey, key, algorithmV4, claim.signedAt)
	if request.payload.signedChunks {
		request.chain = newSignatureChain(&claim, signingKey)
	}
	return nil
}

// precheckV4 parses the claim and makes the checks that need no secret.
func (v *Verifier) precheckV4(request *Request, scheme scheme) (claimV4, error) {
	if scheme == presignedV4 {
		claim, err := parseQueryV4(request.Query)
		if err != nil {
			return claim, err
		}
		return claim, cmp.Or(
			v.checkRegion(claim.scope.region, queryMalformed),
			checkLifetime(claim.signedAt, request.Query.Get("X-Amz-Expires"), v.config.Now()))
	}
	claim, err := parseHeaderV4(request.Header)
	if err != nil {
		return claim, err
	}
	if request.Header.Get(contentSHA256Header) == "" {
		return claim, invalidRequest.errorf("Missing required header for this request: x-amz-content-sha256")
	}
	return claim, cmp.Or(
		v.checkRegion(claim.scope.region, headerMalformed),
		checkSkew(claim.signedAt, v.config.Now()))
}

// checkRegion names the right region in a field that SDKs read to retry.
func (v *Verifier) checkRegion(region string, malformed errorCode) error {
	if v.config.Region == "" || region == v.config.Region {
		return nil
	}
	return malformed.errorf("The region %.64q is wrong; expecting %q.", region, v.config.Region).
		with("Region", v.config.Region)
}

func (v *Verifier) checkSignatureV4(request *Request, claim *claimV4, key signingKey) error {
	buffer := v.signingBuffers.Get().(*signingBuffer)
	defer func() {
		if cap(buffer.text) <= maxPooledBytes {
			v.signingBuffers.Put(buffer)
		}
	}()
	canonical := canonicalRequest{
		raw:           request.raw,
		query:         request.Query,
		header:        request.Header,
		signedHeaders: claim.signedHeaders,
		payloadHash:   cmp.Or(request.Header.Get(contentSHA256Header), unsignedPayload),
	}
	if buffer.signRequest(key, claim.signedAt, claim.scope, &canonical).matches(claim.signature) {
		return nil
	}
	canonical.query, canonical.header = redact(canonical.query), redact(canonical.header)
	return signatureMismatch(claim.accessKey, string(buffer.text), claim.signature).
		with("CanonicalRequest", string(canonical.appendTo(nil)))
}
