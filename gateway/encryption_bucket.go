package gateway

import (
	"encoding/xml"
	"net/http"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const customerKeysName = "SSE-C"

type encryptionConfiguration struct {
	XMLName xml.Name `xml:"ServerSideEncryptionConfiguration"`
	Rule    struct {
		Default          *defaultEncryption `xml:"ApplyServerSideEncryptionByDefault"`
		BucketKeyEnabled bool
		Blocked          *blockedEncryption `xml:"BlockedEncryptionTypes"`
	}
}

type defaultEncryption struct {
	SSEAlgorithm   string
	KMSMasterKeyID string `xml:",omitempty"`
}

type blockedEncryption struct{ EncryptionType []string }

func (s *Server) putBucketEncryption(c *call) error {
	var request encryptionConfiguration
	if err := c.readSetting(&request); err != nil {
		return err
	}
	asked := request.Rule
	if asked.Default == nil && asked.Blocked == nil {
		return malformedXML.errorf("The Rule needs ApplyServerSideEncryptionByDefault or BlockedEncryptionTypes.")
	}
	next := catalog.EncryptionSettings{BucketKey: asked.BucketKeyEnabled}
	if asked.Default != nil {
		encryption, err := parseEncryption(strings.TrimSpace(asked.Default.SSEAlgorithm), strings.TrimSpace(asked.Default.KMSMasterKeyID))
		if err != nil {
			return err
		}
		next.Kind, next.KeyName = encryption.Kind, encryption.KeyName
	}
	if asked.Blocked != nil {
		for _, kind := range asked.Blocked.EncryptionType {
			if kind != customerKeysName && kind != "NONE" {
				return badArgument("EncryptionType", kind, "must be SSE-C or NONE")
			}
		}
		next.BlockCustomerKeys = slices.Contains(asked.Blocked.EncryptionType, customerKeysName)
	}
	return s.updateSettings(c, http.StatusOK, func(settings *catalog.Settings) error {
		settings.Encryption = next
		return nil
	})
}

func (s *Server) getBucketEncryption(c *call) error {
	settings := c.bucket.Encryption
	if settings == (catalog.EncryptionSettings{}) {
		return noEncryptionConfiguration.errorf("The bucket has no default encryption.")
	}
	var answer encryptionConfiguration
	answer.Rule.BucketKeyEnabled = settings.BucketKey
	switch settings.Kind {
	case catalog.ServerKey:
		answer.Rule.Default = &defaultEncryption{SSEAlgorithm: serverAlgorithm}
	case catalog.NamedKey:
		answer.Rule.Default = &defaultEncryption{SSEAlgorithm: namedAlgorithm, KMSMasterKeyID: settings.KeyName}
	}
	if settings.BlockCustomerKeys {
		answer.Rule.Blocked = &blockedEncryption{[]string{customerKeysName}}
	}
	text, err := s3xml.Marshal("ServerSideEncryptionConfiguration", answer)
	if err != nil {
		return err
	}
	return c.send(http.StatusOK, xmlType, text)
}
