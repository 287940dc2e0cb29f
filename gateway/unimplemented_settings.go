package gateway

import (
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
)

// Tools such as Terraform read every setting of a bucket, and fail on a 501. So a
// feature that is not built gives the answer of a bucket that does not use it.

// An unsetFeature is such a one. Either its GET fails with a code, or it has a
// document: root, with at most one element.
type unsetFeature struct {
	name, subresource string
	// getAction and putAction are those of policies.
	getAction, putAction string
	code                 errorCode
	root, element, value string
}

func unsetRoutes() (table []route) {
	for _, feature := range []unsetFeature{
		{"BucketWebsite", "website", "GetBucketWebsite", "DeleteBucketWebsite", noSuchWebsite, "", "", ""},
		{"BucketReplication", "replication", "GetReplicationConfiguration", "PutReplicationConfiguration", noReplication, "", "", ""},
		{"BucketLogging", "logging", "GetBucketLogging", "PutBucketLogging", "", "BucketLoggingStatus", "", ""},
		{"BucketNotificationConfiguration", "notification", "GetBucketNotification", "PutBucketNotification", "", "NotificationConfiguration", "", ""},
		{"BucketAccelerateConfiguration", "accelerate", "GetAccelerateConfiguration", "PutAccelerateConfiguration", "", "AccelerateConfiguration", "", ""},
		{"BucketRequestPayment", "requestPayment", "GetBucketRequestPayment", "PutBucketRequestPayment", "", "RequestPaymentConfiguration", "Payer", "BucketOwner"},
	} {
		table = append(table, setting(http.MethodGet, "Get"+feature.name, feature.subresource, ownerAction(feature.getAction), feature.get))
		if feature.code != "" {
			table = append(table, setting(http.MethodDelete, "Delete"+feature.name, feature.subresource, ownerAction(feature.putAction), feature.remove))
		} else {
			table = append(table, setting(http.MethodPut, "Put"+feature.name, feature.subresource, ownerAction(feature.putAction), feature.put))
		}
	}
	for _, list := range [][3]string{
		{"analytics", "Analytics", "ListBucketAnalyticsConfigurationResult"},
		{"inventory", "Inventory", "ListInventoryConfigurationsResult"},
		{"metrics", "Metrics", "ListMetricsConfigurationsResult"},
		{"intelligent-tiering", "IntelligentTiering", "ListBucketIntelligentTieringConfigurationsOutput"},
	} {
		feature := unsetFeature{subresource: list[0], root: list[2], element: "IsTruncated", value: "false"}
		row := setting(http.MethodGet, "ListBucket"+list[1]+"Configurations", list[0], ownerAction("Get"+list[1]+"Configuration"), feature.get)
		row.parameters = []string{"id"}
		table = append(table, row)
	}
	return table
}

func (f unsetFeature) get(_ *Server, c *call) error {
	if c.Query.Has("id") {
		f.code = noSuchConfiguration
	}
	if f.code != "" {
		return f.code.errorf("The bucket has no %s configuration.", f.subresource)
	}
	document := s3xml.New(f.root)
	if f.element != "" {
		document.Text(f.element, f.value)
	}
	return c.replyXML(document)
}

func (unsetFeature) remove(_ *Server, c *call) error { return c.reply(http.StatusNoContent) }

// put accepts only what is so already.
func (f unsetFeature) put(_ *Server, c *call) error {
	var request struct {
		XMLName  xml.Name
		Elements []struct {
			XMLName xml.Name
			Text    string `xml:",chardata"`
		} `xml:",any"`
	}
	body, err := c.document()
	if err != nil {
		return err
	}
	if err := s3xml.Decode(body, &request); err != nil {
		return err
	}
	if request.XMLName.Local != f.root {
		return malformedXML.errorf("The body must be a %s.", f.root)
	}
	for _, element := range request.Elements {
		if element.XMLName.Local != f.element || strings.TrimSpace(element.Text) != f.value {
			return notImplemented.errorf("The bucket's %s configuration is not implemented, and cannot be set.", f.subresource)
		}
	}
	return c.reply(http.StatusOK)
}
