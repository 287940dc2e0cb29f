package auth

import (
	"errors"
	"fmt"
	"slices"
)

// The versions of the policy language. Only the later one has variables.
const (
	policyVersion2008 = "2008-10-17"
	policyVersion2012 = "2012-10-17"
)

// ParseBucketPolicy parses the policy of a bucket. Each statement needs a
// Principal or a NotPrincipal, and each resource must be able to match the
// bucket or its objects.
//
// A principal is "*", {"CanonicalUser": "NAME"}, or {"AWS": …} with "*",
// "NAME", "arn:aws:iam::NAME:root" or "arn:aws:iam:::user/NAME".
//
// Whatever is not understood is refused, since a Deny that is skipped protects
// nothing. The error is an [*Error] with the code MalformedPolicy.
func ParseBucketPolicy(document []byte, bucket string) (*Policy, error) {
	return policyParser{forBucket: true, bucket: bucket}.parse(document)
}

// ParseKeyPolicy parses the policy of an access key. It is as strict as
// [ParseBucketPolicy], but statements have no principal and may name any bucket.
func ParseKeyPolicy(document []byte) (*Policy, error) {
	return policyParser{}.parse(document)
}

type policyParser struct {
	forBucket bool
	bucket    string
	variables bool // whether "${" starts one
}

func (p policyParser) parse(document []byte) (*Policy, error) {
	statements, err := p.parseEnvelope(document)
	if err != nil {
		return nil, malformedPolicy.errorf("The policy is invalid: %v.", err)
	}
	policy := new(Policy)
	for i, value := range statements {
		s, err := p.parseStatement(value)
		if err != nil {
			return nil, malformedPolicy.errorf("Statement %d%s is invalid: %v.", i+1, sidLabel(value), err)
		}
		policy.statements = append(policy.statements, s)
		policy.accounts = append(policy.accounts, s.principals.accounts...)
		policy.public = policy.public || p.forBucket && s.isPublic()
	}
	slices.Sort(policy.accounts)
	policy.accounts = slices.Compact(policy.accounts)
	return policy, nil
}

// parseEnvelope notes the version and returns the statements.
func (p *policyParser) parseEnvelope(document []byte) ([]jsonValue, error) {
	if len(document) > MaxPolicyBytes {
		return nil, fmt.Errorf("it is longer than %d bytes", MaxPolicyBytes)
	}
	root, err := parseJSON(document)
	if err != nil {
		return nil, err
	}
	members, err := root.members("the document")
	if err != nil {
		return nil, err
	}
	var statements []jsonValue
	for _, member := range members {
		switch member.name {
		case "Version":
			if member.text != policyVersion2008 && member.text != policyVersion2012 {
				return nil, fmt.Errorf("the Version must be %s or %s", policyVersion2012, policyVersion2008)
			}
			p.variables = member.text == policyVersion2012
		case "Id":
			if !member.isString() {
				return nil, errors.New("the Id must be a string")
			}
		case "Statement":
			statements = member.list()
		default:
			return nil, fmt.Errorf("unknown element %.64q", member.name)
		}
	}
	if len(statements) == 0 {
		return nil, errors.New("it has no Statement")
	}
	return statements, nil
}

func sidLabel(statement jsonValue) string {
	for _, member := range statement.items {
		if member.name == "Sid" && member.text != "" {
			return fmt.Sprintf(" (%.64q)", member.text)
		}
	}
	return ""
}
