package auth

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

// fieldCondition is an eq or a starts-with.
type fieldCondition struct {
	field    string // as it keys an http.Header
	value    string
	isPrefix bool
}

func (c fieldCondition) accepts(value string) bool {
	if !c.isPrefix {
		return value == c.value
	}
	if c.field != "Content-Type" || c.value == "" {
		return strings.HasPrefix(value, c.value)
	}
	// A browser takes "image/png, text/html" for its last type.
	for item := range strings.SplitSeq(value, ",") {
		if !strings.HasPrefix(strings.TrimLeft(item, " \t"), c.value) {
			return false
		}
	}
	return true
}

// refusal leaves out the policy's value, which may be an encryption key.
func (c fieldCondition) refusal() error {
	operation := "eq"
	if c.isPrefix {
		operation = "starts-with"
	}
	return accessDenied.errorf("Invalid according to Policy: Policy Condition failed: [%q, %.64q]",
		operation, "$"+strings.ToLower(c.field))
}

// check tests a form against its policy. A missing field counts as empty. The URL's bucket counts
// as a field, so a policy with no condition on the bucket refuses every form.
func (p *formPolicy) check(bucket string, fields http.Header, now time.Time) error {
	if now.After(p.expiration) {
		return accessDenied.errorf("Invalid according to Policy: Policy expired.")
	}
	fields = maps.Clone(fields)
	fields.Set(bucketField, bucket)
	covered := make(map[string]bool, len(p.conditions))
	for _, condition := range p.conditions {
		if !condition.accepts(fields.Get(condition.field)) {
			return condition.refusal()
		}
		covered[condition.field] = true
	}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if !covered[name] && needsCondition(name) {
			return accessDenied.errorf("Invalid according to Policy: Extra input fields: %.64q", strings.ToLower(name))
		}
	}
	return nil
}

func needsCondition(name string) bool {
	switch name {
	case accessKeyFieldV2, policyField, signatureFieldV2, signatureFieldV4:
		return false
	}
	return !isIgnoredField(name)
}
