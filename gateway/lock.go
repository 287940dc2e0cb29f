package gateway

import (
	"encoding/xml"
	"net/http"
	"strings"
	"time"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const millisecondLayout = "2006-01-02T15:04:05.000Z"

func modeName(mode catalog.LockMode) string { return [...]string{"", "GOVERNANCE", "COMPLIANCE"}[mode] }

func holdName(hold catalog.Hold) string { return [...]string{"", "OFF", "ON"}[hold] }

// parseMode returns zero for an unknown name.
func parseMode(name string) catalog.LockMode {
	for _, mode := range [...]catalog.LockMode{catalog.Governance, catalog.Compliance} {
		if modeName(mode) == name {
			return mode
		}
	}
	return 0
}

// requestedLock reads the lock that the call asks for: from the body of a
// PutObjectRetention or a PutObjectLegalHold, and otherwise from the headers.
func (c *call) requestedLock() (catalog.Lock, error) {
	if c.route.method == http.MethodPut && c.route.subresource == "retention" {
		var request struct {
			XMLName               xml.Name `xml:"Retention"`
			Mode, RetainUntilDate string
		}
		if err := c.readSetting(&request); err != nil {
			return catalog.Lock{}, err
		}
		return parseLock(request.Mode, request.RetainUntilDate, "", malformedXML)
	}
	if c.route.method == http.MethodPut && c.route.subresource == "legal-hold" {
		var request struct {
			XMLName xml.Name `xml:"LegalHold"`
			Status  string
		}
		if err := c.readSetting(&request); err != nil {
			return catalog.Lock{}, err
		} else if request.Status == "" {
			return catalog.Lock{}, malformedXML.errorf("A legal hold needs a Status.")
		}
		return parseLock("", "", request.Status, malformedXML)
	}
	const prefix = "X-Amz-Object-Lock-"
	return parseLock(c.header(prefix+"Mode"), c.header(prefix+"Retain-Until-Date"), c.header(prefix+"Legal-Hold"), invalidArgument)
}

func parseLock(mode, until, hold string, code errorCode) (lock catalog.Lock, err error) {
	switch hold {
	case "":
	case holdName(catalog.HoldOn):
		lock.Hold = catalog.HoldOn
	case holdName(catalog.HoldOff):
		lock.Hold = catalog.HoldOff
	default:
		return lock, code.errorf("A legal hold must be ON or OFF, and is %.64q.", hold)
	}
	if mode == "" && until == "" {
		return lock, nil
	}
	lock.Mode = parseMode(mode)
	if lock.Mode == 0 {
		return catalog.Lock{}, code.errorf("A retention's mode must be GOVERNANCE or COMPLIANCE, and is %.64q.", mode)
	}
	date, ok := parseDate(strings.TrimSpace(until))
	if !ok {
		return catalog.Lock{}, code.errorf("A retention needs a date such as 2030-01-01T00:00:00Z, and has %.64q.", until)
	}
	if !date.After(time.Now()) {
		return catalog.Lock{}, badArgument("RetainUntilDate", until, "must be in the future")
	}
	lock.Until = date.UTC().Truncate(time.Millisecond)
	return lock, nil
}

// bypassesGovernance reports whether the call asks to bypass governance retention, and is allowed to.
func (c *call) bypassesGovernance(at access.Resource) (bool, error) {
	if !strings.EqualFold(c.header("X-Amz-Bypass-Governance-Retention"), "true") {
		return false, nil
	}
	return c.check(ownerAction("BypassGovernanceRetention"), at).allowed()
}

func (c *call) checkLocking() error {
	if !c.bucket.Lock.Enabled {
		return catalog.ErrNoLocking
	}
	return nil
}

func (s *Server) putObjectRetention(c *call) error {
	if err := c.checkLocking(); err != nil {
		return err
	}
	lock, err := c.requestedLock()
	if err != nil {
		return err
	}
	bypass, err := c.bypassesGovernance(c.targetResource())
	if err != nil {
		return err
	}
	c.object.Lock.Mode, c.object.Lock.Until = lock.Mode, lock.Until
	return s.updateObject(c, http.StatusOK, bypass)
}

func (s *Server) putObjectLegalHold(c *call) error {
	lock, err := c.requestedLock()
	if err != nil {
		return err
	}
	c.object.Lock.Hold = lock.Hold
	return s.updateObject(c, http.StatusOK, false)
}

func (s *Server) getObjectRetention(c *call) error {
	if err := c.checkLocking(); err != nil {
		return err
	}
	if c.object.Lock.Mode == 0 {
		return noSuchObjectLock.errorf("The version has no retention.")
	}
	document := s3xml.New("Retention")
	document.Text("Mode", modeName(c.object.Lock.Mode))
	document.Time("RetainUntilDate", c.object.Lock.Until)
	return c.replyXML(document)
}

func (s *Server) getObjectLegalHold(c *call) error {
	if err := c.checkLocking(); err != nil {
		return err
	}
	if c.object.Lock.Hold == 0 {
		return noSuchObjectLock.errorf("The version has never had a legal hold.")
	}
	document := s3xml.New("LegalHold")
	document.Text("Status", holdName(c.object.Lock.Hold))
	return c.replyXML(document)
}

// setLock sets the response headers for the object's retention and legal hold, if the caller may read those.
func (c *call) setLock() {
	lock := c.object.Lock
	if lock.Mode != 0 && c.mayAlso(ownerAction("GetObjectRetention")) {
		c.set("x-amz-object-lock-mode", modeName(lock.Mode))
		c.set("x-amz-object-lock-retain-until-date", lock.Until.Format(millisecondLayout))
	}
	if lock.Hold != 0 && c.mayAlso(ownerAction("GetObjectLegalHold")) {
		c.set("x-amz-object-lock-legal-hold", holdName(lock.Hold))
	}
}
