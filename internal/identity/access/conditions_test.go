package access_test

import (
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestConditionKeys(t *testing.T) {
	const supplied, lacking = "supplied", ""
	bucket := access.Resource{Bucket: photos(catalog.Settings{})}
	object := bucket
	object.Key, object.Version = "cats/tom", new(catalog.VersionID)
	object.Object = &catalog.Object{Tags: []catalog.Tag{{Key: "Team", Value: "blue"}}}

	// The bubble's clock stands at midnight on 2000-01-01.
	synctest.Test(t, func(t *testing.T) {
		for _, test := range []struct {
			caller    accounts.Identity
			resource  access.Resource
			key, want string
		}{
			{bob, bucket, "aws:username", "bob"},
			{bob, bucket, "aws:userid", "bob"},
			{bob, bucket, "aws:PrincipalAccount", "bob"},
			{bob, bucket, "aws:PrincipalArn", "arn:aws:iam::bob:root"},
			{bob, bucket, "aws:PrincipalType", "Account"},
			{anonymous, bucket, "aws:username", lacking},
			{anonymous, bucket, "aws:userid", "anonymous"},
			{anonymous, bucket, "aws:PrincipalArn", lacking},
			{anonymous, bucket, "aws:PrincipalType", "Anonymous"},
			{bob, bucket, "aws:ResourceAccount", "alice"},
			{bob, bucket, "s3:ResourceAccount", "alice"},
			{bob, bucket, "s3:VersionId", lacking},
			{bob, object, "s3:VersionId", "null"},
			{bob, bucket, "s3:ExistingObjectTag/Team", lacking},
			{bob, object, "s3:ExistingObjectTag/Team", "blue"},
			{bob, object, "s3:ExistingObjectTag/team", lacking},
			{bob, bucket, "aws:CurrentTime", "2000-01-01T00:00:00Z"},
			{bob, bucket, "aws:EpochTime", "946684800"},
			{bob, bucket, "aws:Referer", supplied},
			{bob, object, "s3:RequestObjectTag/Team", supplied},
		} {
			condition := fmt.Sprintf(`{"StringEquals":{%q:%q}}`, test.key, test.want)
			if test.want == lacking {
				condition = fmt.Sprintf(`{"Null":{%q:"true"}}`, test.key)
			}
			decider := deciderWith(`{"Effect":"Allow","Principal":"*","Action":"s3:*","Resource":"*","Condition":` + condition + "}")
			// These conditions answer every key, and must count only for those that describe the request.
			conditions := func(string) []string { return []string{supplied} }
			allowed, err := decider.Allows(t.Context(), access.Request{Caller: test.caller, Action: getObject, Resource: test.resource}, conditions)
			if !allowed || err != nil {
				t.Errorf("for %q, %s does not hold (error: %v)", test.caller.Account, condition, err)
			}
		}
	})
}
