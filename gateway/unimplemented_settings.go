package gateway

import (
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
)

// Tools such as Terraform read every setting of a bucket, and fail on a 501. So a setting
// that Flatstore does not implement answers as S3 does for a bucket that does not use it.

func unimplementedSettings() []bucketSetting {
	logging, notification := emptySetting{root: "BucketLoggingStatus"}, emptySetting{root: "NotificationConfiguration"}
	accelerate, payment := emptySetting{root: "AccelerateConfiguration"}, emptySetting{"RequestPaymentConfiguration", "Payer", "BucketOwner"}
	return []bucketSetting{{
		subresource: "website", name: "BucketWebsite", action: "BucketWebsite", deleteAction: "DeleteBucketWebsite",
		onGet: getAbsentSetting(noSuchWebsite), onDelete: deleteAbsentSetting,
	}, {
		subresource: "replication", name: "BucketReplication", action: "ReplicationConfiguration",
		onGet: getAbsentSetting(noReplication), onDelete: deleteAbsentSetting,
	}, {
		subresource: "logging", name: "BucketLogging", action: "BucketLogging",
		onGet: logging.get, onPut: logging.put,
	}, {
		subresource: "notification", name: "BucketNotificationConfiguration", action: "BucketNotification",
		onGet: notification.get, onPut: notification.put,
	}, {
		subresource: "accelerate", name: "BucketAccelerateConfiguration", action: "AccelerateConfiguration",
		onGet: accelerate.get, onPut: accelerate.put,
	}, {
		subresource: "requestPayment", name: "BucketRequestPayment", action: "BucketRequestPayment",
		onGet: payment.get, onPut: payment.put,
	}}
}

// unimplementedListRoutes serve the settings of which an S3 bucket can have several, each with an id.
func unimplementedListRoutes() (table []route) {
	for _, list := range []struct{ subresource, name, root string }{
		{"analytics", "Analytics", "ListBucketAnalyticsConfigurationResult"},
		{"inventory", "Inventory", "ListInventoryConfigurationsResult"},
		{"metrics", "Metrics", "ListMetricsConfigurationsResult"},
		{"intelligent-tiering", "IntelligentTiering", "ListBucketIntelligentTieringConfigurationsOutput"},
	} {
		handle := func(s *Server, c *call) error {
			if c.Query.Has("id") {
				return getAbsentSetting(noSuchConfiguration)(s, c)
			}
			return emptySetting{list.root, "IsTruncated", "false"}.get(s, c)
		}
		row := bucketRoute(get, "ListBucket"+list.name+"Configurations", list.subresource, ownerAction("Get"+list.name+"Configuration"), handle)
		row.parameters = []string{"id"}
		table = append(table, row)
	}
	return table
}

func getAbsentSetting(notFound errorCode) handler {
	return func(_ *Server, c *call) error {
		return notFound.errorf("The bucket has no %s configuration.", c.route.subresource)
	}
}

func deleteAbsentSetting(_ *Server, c *call) error { return c.reply(http.StatusNoContent) }

// An emptySetting is the XML document by which S3 says that a feature is off: a root with at most one element.
type emptySetting struct{ root, element, value string }

func (e emptySetting) get(_ *Server, c *call) error {
	document := s3xml.New(e.root)
	if e.element != "" {
		document.Text(e.element, e.value)
	}
	return c.replyXML(document)
}

// put accepts only a document that leaves the feature off.
func (e emptySetting) put(_ *Server, c *call) error {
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
	if request.XMLName.Local != e.root {
		return malformedXML.errorf("The body must be a %s.", e.root)
	}
	for _, element := range request.Elements {
		if element.XMLName.Local != e.element || strings.TrimSpace(element.Text) != e.value {
			return notImplemented.errorf("The bucket's %s configuration is not implemented, and cannot be set.", c.route.subresource)
		}
	}
	return c.reply(http.StatusOK)
}
