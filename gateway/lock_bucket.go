package gateway

import (
	"encoding/xml"
	"net/http"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const maxRetentionYears = 100

type defaultRetention struct {
	Mode        string
	Days, Years *int
}

func (s *Server) putLockConfiguration(c *call) error {
	var request struct {
		XMLName           xml.Name `xml:"ObjectLockConfiguration"`
		ObjectLockEnabled string
		Rule              *struct{ DefaultRetention defaultRetention }
	}
	if err := c.readSetting(&request); err != nil {
		return err
	}
	if request.ObjectLockEnabled != "Enabled" {
		return malformedXML.errorf("ObjectLockEnabled must be Enabled, and is %.64q.", request.ObjectLockEnabled)
	}
	lock := catalog.LockSettings{Enabled: true}
	if request.Rule != nil {
		if err := request.Rule.DefaultRetention.fill(&lock); err != nil {
			return err
		}
	}
	return s.updateSettings(c, http.StatusOK, func(settings *catalog.Settings) error {
		settings.Lock = lock
		return nil
	})
}

func (r defaultRetention) fill(lock *catalog.LockSettings) error {
	lock.Mode = parseMode(r.Mode)
	if lock.Mode == 0 || (r.Days == nil) == (r.Years == nil) {
		return malformedXML.errorf("A default retention needs the Mode GOVERNANCE or COMPLIANCE, and either Days or Years.")
	}
	if r.Days != nil {
		lock.Days = *r.Days
	} else {
		lock.Years = *r.Years
	}
	if lock.Days+lock.Years <= 0 || lock.Days > 365*maxRetentionYears || lock.Years > maxRetentionYears {
		return invalidRetentionPeriod.errorf("A default retention must be from 1 day to %d years.", maxRetentionYears)
	}
	return nil
}

func (s *Server) getLockConfiguration(c *call) error {
	lock := c.bucket.Lock
	if !lock.Enabled {
		return noLockConfiguration.errorf("The bucket does not have object lock.")
	}
	document := s3xml.New("ObjectLockConfiguration")
	document.Text("ObjectLockEnabled", "Enabled")
	if lock.Mode != 0 {
		document.Open("Rule")
		document.Open("DefaultRetention")
		document.Text("Mode", modeName(lock.Mode))
		if lock.Days > 0 {
			document.Int("Days", int64(lock.Days))
		} else {
			document.Int("Years", int64(lock.Years))
		}
		document.Close("DefaultRetention")
		document.Close("Rule")
	}
	return c.replyXML(document)
}
