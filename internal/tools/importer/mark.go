package importer

import (
	"context"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// The mark on an imported version is a grant of READ_ACP to the bucket's owner, beside
// the FULL_CONTROL that includes it. That gives nothing away, and is committed with the
// version. Unlike metadata or a tag, no reader of the object sees it, it counts against
// no limit, and it does not pass to a client's copy or rewrite of the object.
const (
	fullControl    = "FULL_CONTROL"
	markPermission = "READ_ACP"
)

type acl struct {
	Owner  string  `xml:"Owner>ID"`
	Grants []grant `xml:"AccessControlList>Grant"`
}

type grant struct {
	ID         string `xml:"Grantee>ID"`
	Group      string `xml:"Grantee>URI"`
	Permission string
}

func (a acl) isShared() bool {
	return slices.ContainsFunc(a.Grants, func(g grant) bool { return g.Group != "" || (g.ID != "" && g.ID != a.Owner) })
}

func (a acl) isMark() bool {
	return len(a.Grants) == 2 && a.Grants[0].ID != "" &&
		slices.Contains(a.Grants, grant{ID: a.Grants[0].ID, Permission: fullControl}) &&
		slices.Contains(a.Grants, grant{ID: a.Grants[0].ID, Permission: markPermission})
}

// chooseMark sets the headers that mark imported versions. A bucket that has turned ACLs off gets no mark.
func (b *bucket) chooseMark(ctx context.Context) error {
	var controls struct {
		Ownership string `xml:"Rule>ObjectOwnership"`
	}
	err := b.destination.ReadXMLIfAny(ctx, s3client.Subresource(b.name, "ownershipControls"), &controls)
	if err != nil || controls.Ownership == "BucketOwnerEnforced" {
		return err
	}
	var list acl
	if err := b.destination.ReadXML(ctx, s3client.Subresource(b.name, "acl"), &list); err != nil {
		return err
	}
	owner := []string{`id="` + list.Owner + `"`}
	b.mark = http.Header{"X-Amz-Grant-Full-Control": owner, "X-Amz-Grant-Read-Acp": owner}
	return nil
}

func (k *key) isMarked(ctx context.Context, ours version) (bool, error) {
	var list acl
	err := k.destination.ReadXML(ctx, ours.request(http.MethodGet, k.bucket.name, "acl"), &list)
	return list.isMark(), err
}

// areMarked passes over delete markers, which have neither an ACL nor data.
func (k *key) areMarked(ctx context.Context, ours []version) (bool, error) {
	for _, v := range ours {
		if v.isMarker() {
			continue
		}
		if marked, err := k.isMarked(ctx, v); err != nil || !marked {
			return false, err
		}
	}
	return true, nil
}
