package gateway

import (
	"encoding/xml"
	"net/http"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (s *Server) putPublicAccessBlock(c *call) error {
	var request struct {
		XMLName               xml.Name `xml:"PublicAccessBlockConfiguration"`
		BlockPublicAcls       bool
		IgnorePublicAcls      bool
		BlockPublicPolicy     bool
		RestrictPublicBuckets bool
	}
	if err := c.readSetting(&request); err != nil {
		return err
	}
	return s.updateSettings(c, http.StatusOK, func(settings *catalog.Settings) error {
		settings.PublicAccess = &catalog.PublicAccessBlock{
			BlockACLs: request.BlockPublicAcls, IgnoreACLs: request.IgnorePublicAcls,
			BlockPolicy: request.BlockPublicPolicy, RestrictPolicy: request.RestrictPublicBuckets,
		}
		return nil
	})
}

func (s *Server) getPublicAccessBlock(c *call) error {
	block := c.bucket.PublicAccess
	if block == nil {
		return noSuchPublicAccessBlock.errorf("The bucket has no public access block.")
	}
	document := s3xml.New("PublicAccessBlockConfiguration")
	document.Bool("BlockPublicAcls", block.BlockACLs)
	document.Bool("IgnorePublicAcls", block.IgnoreACLs)
	document.Bool("BlockPublicPolicy", block.BlockPolicy)
	document.Bool("RestrictPublicBuckets", block.RestrictPolicy)
	return c.replyXML(document)
}
