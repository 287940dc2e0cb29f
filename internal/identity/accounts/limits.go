package accounts

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"

	"github.com/flatstore/flatstore/auth"
)

// bucketPattern also keeps a policy's wildcards and variables out of the name.
const bucketPattern = `^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$`

// Limits restrict a key. They can only take rights away from the key's account, and the zero value takes none.
type Limits struct {
	// Bucket confines the key to using one bucket, which it cannot reconfigure or delete.
	Bucket   string
	ReadOnly bool
	// Policy is a key policy. It cannot be combined with Bucket or ReadOnly.
	Policy []byte
}

type policyDocument struct {
	Version string
	// ID records the limits that the policy was made from, for LimitsOf.
	ID        string `json:"Id"`
	Statement []policyStatement
}

type policyStatement struct {
	Effect           string
	Action, Resource []string
}

// compile returns the key's policy, or nil if it has no limits.
func (l Limits) compile() ([]byte, error) {
	shorthand := l.Bucket != "" || l.ReadOnly
	switch {
	case l.Policy != nil && shorthand:
		return nil, invalidf("a key with a policy takes no other limit: write the bucket and the actions into the policy")
	case l.Policy != nil:
		if _, err := auth.ParseKeyPolicy(l.Policy); err != nil {
			return nil, invalidf("%v", err)
		}
		return l.Policy, nil
	case !shorthand:
		return nil, nil
	case l.Bucket != "" && !matches(bucketPattern, l.Bucket):
		return nil, invalidf("%.80q is not the name of a bucket, which has from 3 to 63 lower-case letters, digits, hyphens and dots", l.Bucket)
	}
	// Even a read-only key may read the bucket's settings, since clients ask for them before they start.
	actions, mode := []string{"s3:Get*", "s3:List*"}, "read"
	if !l.ReadOnly {
		// Backup tools make their bucket, or make sure of it, with CreateBucket.
		actions = append(actions, "s3:PutObject*", "s3:DeleteObject*", "s3:AbortMultipartUpload", "s3:RestoreObject", "s3:CreateBucket")
		mode = "write"
	}
	bucket := "arn:aws:s3:::" + cmp.Or(l.Bucket, "*")
	return json.Marshal(policyDocument{Version: "2012-10-17", ID: mode + ":" + l.Bucket, Statement: []policyStatement{
		{"Allow", actions, []string{bucket, bucket + "/*"}},
		{"Allow", []string{"s3:ListAllMyBuckets"}, []string{"*"}},
	}})
}

// LimitsOf returns limits that compile to a key's policy.
func LimitsOf(policy []byte) Limits {
	if len(policy) == 0 {
		return Limits{}
	}
	var document policyDocument
	if json.Unmarshal(policy, &document) == nil {
		mode, bucket, _ := strings.Cut(document.ID, ":")
		limits := Limits{Bucket: bucket, ReadOnly: mode == "read"}
		// A policy written by hand can have the same Id, so the Id counts only
		// if compiling its limits gives the same bytes.
		if compiled, err := limits.compile(); err == nil && bytes.Equal(compiled, policy) {
			return limits
		}
	}
	return Limits{Policy: policy}
}
