package gateway

import (
	"encoding/xml"
	"net/http"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func parseVersion(name, text string) (*catalog.VersionID, error) {
	id, ok := catalog.ParseVersionID(text)
	if !ok {
		return nil, badArgument(name, text, "must be a version's id, or null")
	}
	return &id, nil
}

// setVersion sets x-amz-version-id, unless the bucket has never had versioning.
func (c *call) setVersion(object *catalog.Object) {
	if c.bucket.Versioning != catalog.Unversioned || !object.Version.IsNull() {
		c.set("x-amz-version-id", object.Version.String())
	}
}

func (s *Server) putBucketVersioning(c *call) error {
	var request struct {
		XMLName              xml.Name `xml:"VersioningConfiguration"`
		Status               string
		MfaDelete, MFADelete string
	}
	if err := c.readSetting(&request); err != nil {
		return err
	}
	if mfa := request.MfaDelete + request.MFADelete; mfa != "" && mfa != "Disabled" {
		return notImplemented.errorf("MFA delete is not implemented. Object lock protects versions.")
	}
	state, ok := map[string]catalog.Versioning{"Enabled": catalog.Versioned, "Suspended": catalog.Suspended}[request.Status]
	if !ok {
		return malformedXML.errorf("Status must be Enabled or Suspended, and is %.64q.", request.Status)
	}
	return s.updateSettings(c, http.StatusOK, func(settings *catalog.Settings) error {
		settings.Versioning = state
		return nil
	})
}

func (s *Server) getBucketVersioning(c *call) error {
	document := s3xml.New("VersioningConfiguration")
	switch c.bucket.Versioning {
	case catalog.Versioned:
		document.Text("Status", "Enabled")
	case catalog.Suspended:
		document.Text("Status", "Suspended")
	}
	return c.replyXML(document)
}

func (s *Server) listObjectVersions(c *call) (err error) {
	keyMarker, versionMarker := c.Query.Get("key-marker"), c.Query.Get("version-id-marker")
	var after *catalog.VersionID
	if versionMarker != "" {
		if keyMarker == "" {
			return badArgument("version-id-marker", versionMarker, "must come with a key-marker")
		}
		if after, err = parseVersion("version-id-marker", versionMarker); err != nil {
			return err
		}
	}
	query, err := c.pageQuery("max-keys", keyMarker)
	if err != nil {
		return err
	}
	page, err := s.catalog.ListVersions(c.ctx, c.bucket, query.ListQuery, after)
	if err != nil {
		return err
	}
	document := query.beginKeys("ListVersionsResult", c.bucket, page.Truncated)
	streamListing(c, document, page, func(version **catalog.Object) string {
		**version = catalog.Object{Summary: (*version).Summary, Latest: (*version).Latest}
		return slimSummary(&(*version).Summary)
	})
	document.Key("KeyMarker", keyMarker)
	document.Text("VersionIdMarker", versionMarker)
	if page.Truncated {
		document.Key("NextKeyMarker", page.Last)
		if count := len(page.Items); count > 0 && page.Items[count-1].Key == page.Last {
			document.Text("NextVersionIdMarker", page.Items[count-1].Version.String())
		}
	}
	for _, version := range page.Items {
		writeVersion(document, version, access.OwnerOf(c.bucket, &version.Summary))
	}
	writeCommonPrefixes(document, page.Prefixes)
	return c.replyXML(document)
}

func writeVersion(document *s3xml.Document, version *catalog.Object, owner string) {
	element := "Version"
	if version.Marker {
		element = "DeleteMarker"
	}
	document.Open(element)
	if version.Marker {
		document.Key("Key", version.Key)
		document.Time("LastModified", version.Modified)
		writeAccount(document, "Owner", owner)
	} else {
		writeSummary(document, &version.Summary, owner)
	}
	document.Text("VersionId", version.Version.String())
	document.Bool("IsLatest", version.Latest)
	document.Close(element)
}
