package auth

import (
	"fmt"
	"strings"
)

// arnParts counts arn:partition:service:region:account:resource. Only the last
// part may hold a colon.
const arnParts = 6

// parseResource returns the pattern of what follows "arn:aws:s3:::".
func (p *policyParser) parseResource(text string) (pattern, error) {
	if text == "*" {
		return wildcards(text), nil
	}
	parts := strings.SplitN(text, ":", arnParts)
	if !isS3ARN(parts) {
		return nil, fmt.Errorf("the resource %.64q is not of the form arn:aws:s3:::BUCKET or arn:aws:s3:::BUCKET/KEY", text)
	}
	resource, err := p.parsePattern(parts[arnParts-1], wildcards)
	if err == nil && p.forBucket && !resource.canMatchIn(p.bucket) {
		err = fmt.Errorf("the resource %.64q is not in the bucket %.64q", text, p.bucket)
	}
	return resource, err
}

func isS3ARN(parts []string) bool {
	if len(parts) != arnParts || parts[0] != "arn" || parts[arnParts-1] == "" {
		return false
	}
	for i, want := range []string{"aws", "s3", "", ""} {
		if !match(new(matcher), wildcards(parts[i+1]), want) {
			return false
		}
	}
	return true
}

// canMatchIn reports whether the pattern could match a bucket or a key in it.
func (p pattern) canMatchIn(bucket string) bool {
	rest := bucket + "/"
	for _, t := range p {
		switch {
		case rest == "", t.kind == anyText, t.kind == variable:
			return true
		case t.kind == anyCharacter:
			rest = rest[1:]
		case strings.HasPrefix(rest, t.text):
			rest = rest[len(t.text):]
		default:
			return strings.HasPrefix(t.text, rest)
		}
	}
	return rest == "" || rest == "/"
}

// splitARN cuts a pattern into an ARN's parts, at the colons that are not
// inside a variable. There are fewer parts if it has too few.
func (p pattern) splitARN() []pattern {
	var parts []pattern
	var part pattern
	for _, t := range p {
		for t.kind == literal && len(parts) < arnParts-1 {
			before, after, found := strings.Cut(t.text, ":")
			if !found {
				break
			}
			parts = append(parts, append(part, verbatim(before)...))
			part, t.text = nil, after
		}
		part = append(part, t)
	}
	return append(parts, part)
}

// matchARN matches part by part, so that no wildcard reaches into the next.
func matchARN(m *matcher, parts []pattern, arn string) bool {
	last := len(parts) - 1
	for _, part := range parts[:last] {
		text, rest, found := strings.Cut(arn, ":")
		if !found || !match(m, part, text) {
			return false
		}
		arn = rest
	}
	return match(m, parts[last], arn)
}
