package auth

import "slices"

// MaxPolicyBytes is the size of the largest policy document.
const MaxPolicyBytes = 20 << 10

// Policy is a bucket's or a key's policy, in the language of IAM. It never
// changes once parsed, and is safe for concurrent use.
type Policy struct {
	statements []statement
	accounts   []string // sorted, distinct
	public     bool
}

// Access is one action that a request takes on one resource.
type Access struct {
	// Account makes the request. It is empty if that is anonymous.
	Account string
	// Action is S3's name for the permission, such as "s3:GetObject".
	Action string
	// Bucket and Key name the resource. Key is empty for an action on a bucket,
	// and both are for an action on the service.
	Bucket, Key string
	// Values returns the values of a condition key or a variable, or nil if the
	// request lacks it. The name is in lower case up to its first "/", as in
	// "s3:existingobjecttag/Project". A nil Values lacks every key.
	Values func(name string) []string
}

// Effect is what a policy says of an [Access].
type Effect uint8

// A Deny outranks every Allow, in this policy or in another.
const (
	Silent Effect = iota // no statement applies
	Allow
	Deny
)

// Evaluate returns Deny if a statement denies the access, and otherwise Allow
// if one allows it. A nil policy is Silent.
//
// The work is bounded. An access whose values would take millions of steps to
// match against the policy's wildcards is denied.
func (p *Policy) Evaluate(access Access) Effect {
	if p == nil {
		return Silent
	}
	// Room for any real action, and for the longest bucket name and key.
	var actionSpace [64]byte
	var resourceSpace [63 + 1 + 1024]byte
	action := appendLower(actionSpace[:0], access.Action)
	resource := append(resourceSpace[:0], access.Bucket...)
	if access.Key != "" {
		resource = append(append(resource, '/'), access.Key...)
	}
	m := matcher{values: access.Values}
	effect := Silent
	for i := range p.statements {
		s := &p.statements[i]
		if s.effect == effect {
			continue
		}
		applies := s.principals.include(access.Account) &&
			s.actions.include(&m, action) && s.resources.include(&m, resource) && s.conditionsHold(&m)
		if m.exhausted() || applies && s.effect == Deny {
			return Deny
		}
		if applies {
			effect = Allow
		}
	}
	return effect
}

// IsPublic reports whether a bucket policy is public in the sense of S3's
// public access block: some statement allows everyone, and has no condition
// that holds it to fixed accounts or to a narrow network. Deny statements are
// not weighed. A nil policy and a key's policy are not public.
func (p *Policy) IsPublic() bool { return p != nil && p.public }

// Accounts returns the accounts that the policy's principals name, in order
// and once each.
func (p *Policy) Accounts() []string {
	if p == nil {
		return nil
	}
	return slices.Clone(p.accounts)
}

func appendLower(dst []byte, text string) []byte {
	for i := range len(text) {
		c := text[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}
