package lifecycle

import (
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// S3's limits.
const (
	maxRules                         = 1000
	maxIDRunes                       = 255
	maxTagKeyRunes, maxTagValueRunes = 128, 256
)

// A Refusal says why rules cannot be set.
type Refusal struct {
	// Code is that of S3's error, whose status is 400.
	Code    string
	Message string
}

func (r *Refusal) Error() string { return r.Message }

type code string

const (
	malformedXML    code = "MalformedXML"
	invalidArgument code = "InvalidArgument"
	invalidRequest  code = "InvalidRequest"
)

func (c code) errorf(format string, args ...any) *Refusal {
	return &Refusal{Code: string(c), Message: fmt.Sprintf(format, args...)}
}

func (c *Configuration) check() *Refusal {
	switch {
	case c.MinimumSize != NoSmallTransitions && c.MinimumSize != SmallToArchives:
		return invalidRequest.errorf("The default minimum object size must be %s or %s, and is %.64q.", NoSmallTransitions, SmallToArchives, c.MinimumSize)
	case len(c.Rules) == 0:
		return malformedXML.errorf("A lifecycle configuration needs a Rule.")
	case len(c.Rules) > maxRules:
		return invalidRequest.errorf("There may be %d lifecycle rules, and there are %d.", maxRules, len(c.Rules))
	}
	ids := map[string]bool{}
	for i := range c.Rules {
		rule := &c.Rules[i]
		refusal := rule.check()
		switch {
		case refusal != nil:
		case ids[rule.ID]:
			refusal = invalidArgument.errorf("Another rule has the ID %.64q.", rule.ID)
		case (rule.Filter == nil) != (c.Rules[0].Filter == nil):
			refusal = invalidRequest.errorf("Where one rule has a Filter, all must have their Prefix in one.")
		}
		if refusal != nil {
			refusal.Message = fmt.Sprintf("Rule %d: %s", i+1, refusal.Message)
			return refusal
		}
		ids[rule.ID] = true
	}
	return nil
}

func (r *Rule) check() *Refusal {
	where := r.conditions()
	switch {
	case r.Status != enabled && r.Status != disabled:
		return malformedXML.errorf("Status must be Enabled or Disabled, and is %.64q.", r.Status)
	case (r.Prefix == nil) == (r.Filter == nil):
		return malformedXML.errorf("A rule needs either a Filter or a Prefix. An empty one selects everything.")
	case r.Filter != nil && r.Filter.count() > 1:
		return malformedXML.errorf("A Filter may have one condition. Put several in an And.")
	case utf8.RuneCountInString(r.ID) > maxIDRunes:
		return invalidArgument.errorf("An ID may have %d characters.", maxIDRunes)
	case !r.actsOnVersions() && r.AbortIncompleteMultipartUpload == nil:
		return invalidRequest.errorf("A rule needs at least one action.")
	}
	return cmp.Or(checkText(r.ID), where.check(), r.checkCurrent(), r.checkNoncurrent(), r.checkCleaning(&where))
}

func (f *Filter) count() int {
	return count(f.Prefix != nil, f.Tag != nil, f.And != nil, f.ObjectSizeGreaterThan != nil, f.ObjectSizeLessThan != nil)
}

func count(conditions ...bool) (met int) {
	for _, condition := range conditions {
		if condition {
			met++
		}
	}
	return met
}

func (a *And) check() *Refusal {
	above, below := a.ObjectSizeGreaterThan, a.ObjectSizeLessThan
	switch {
	case len(valueOf(a.Prefix)) > catalog.MaxKeyBytes:
		return invalidRequest.errorf("A Prefix may have %d bytes.", catalog.MaxKeyBytes)
	case valueOf(above) < 0 || below != nil && *below < 1:
		return invalidRequest.errorf("ObjectSizeGreaterThan must not be negative, and ObjectSizeLessThan must be positive.")
	case above != nil && below != nil && *above >= *below:
		return invalidRequest.errorf("ObjectSizeLessThan must be above ObjectSizeGreaterThan.")
	}
	keys := map[string]bool{}
	for _, tag := range a.Tags {
		switch {
		case tag.Key == "" || utf8.RuneCountInString(tag.Key) > maxTagKeyRunes || utf8.RuneCountInString(tag.Value) > maxTagValueRunes:
			return invalidRequest.errorf("A tag's key must have from 1 to %d characters, and its value at most %d.", maxTagKeyRunes, maxTagValueRunes)
		case keys[tag.Key]:
			return invalidRequest.errorf("The tag %.64q is given more than once.", tag.Key)
		}
		if refusal := checkText(tag.Key + tag.Value); refusal != nil {
			return refusal
		}
		keys[tag.Key] = true
	}
	return checkText(valueOf(a.Prefix))
}

// checkText refuses what XML 1.0 cannot carry, since it would read back as something else.
func checkText(text string) *Refusal {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff }) {
		return malformedXML.errorf("%.64q has a character that XML does not allow.", text)
	}
	return nil
}
