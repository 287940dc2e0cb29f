// Package lifecycle checks a bucket's lifecycle rules, says what they mean for a
// version or an upload, and applies them in the background.
//
// The runner decides from a listing, which is stale by the time that it acts. So
// each step is a commit on condition that the version, and the rules, are still
// those that it decided from. A client's write, a change of rules or a second
// runner then costs at most a step, which the next day's walk makes up.
package lifecycle

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Which objects under 128 KiB make transitions, where a rule has no bound on size.
const (
	// NoSmallTransitions is the default.
	NoSmallTransitions = "all_storage_classes_128K"
	// SmallToArchives lets them go to GLACIER and DEEP_ARCHIVE.
	SmallToArchives = "varies_by_storage_class"
)

// A Configuration is a bucket's rules. One from Parse is safe for concurrent use.
type Configuration struct {
	Rules []Rule
	// MinimumSize is NoSmallTransitions or SmallToArchives.
	MinimumSize string

	active []activeRule
}

// An activeRule is one that is enabled, with its conditions at hand.
type activeRule struct {
	*Rule
	prefix string
	where  And
}

// Encode checks rules, gives an id to those that have none, and returns the
// document to store. What it refuses, it refuses with a *Refusal.
func Encode(rules []Rule, minimumSize string) ([]byte, error) {
	c := Configuration{Rules: slices.Clone(rules), MinimumSize: minimumSize}
	for i := range c.Rules {
		if c.Rules[i].ID == "" {
			c.Rules[i].ID = rand.Text()
		}
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(c)
	return text.Bytes(), err
}

// Parse reads what Encode wrote. It refuses a field that it does not know: a
// condition that was passed over would widen what a rule deletes.
func Parse(text []byte) (*Configuration, error) {
	c := new(Configuration)
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(c); err != nil {
		return nil, fmt.Errorf("stored lifecycle rules: %w", err)
	}
	for i := range c.Rules {
		if rule := &c.Rules[i]; rule.Status == enabled {
			where := rule.conditions()
			c.active = append(c.active, activeRule{Rule: rule, prefix: valueOf(where.Prefix), where: where})
		}
	}
	return c, nil
}

// selecting yields the rules that select a version. A marker has no tags and no bytes.
func (c *Configuration) selecting(object *catalog.Object) func(yield func(*activeRule) bool) {
	return func(yield func(*activeRule) bool) {
		for i := range c.active {
			if rule := &c.active[i]; rule.selects(object) && !yield(rule) {
				return
			}
		}
	}
}

func (r *activeRule) selects(object *catalog.Object) bool {
	above, below := r.where.ObjectSizeGreaterThan, r.where.ObjectSizeLessThan
	return strings.HasPrefix(object.Key, r.prefix) &&
		(above == nil || object.Size > *above) && (below == nil || object.Size < *below) &&
		!slices.ContainsFunc(r.where.Tags, func(tag catalog.Tag) bool { return !slices.Contains(object.Tags, tag) })
}

// prefixes returns the parts of a bucket that a stage must walk: in order, and none within another.
func (c *Configuration) prefixes(stage catalog.Stage) []string {
	var all, outer []string
	for _, rule := range c.active {
		if stage == catalog.WalkingVersions && rule.actsOnVersions() ||
			stage == catalog.WalkingUploads && rule.AbortIncompleteMultipartUpload != nil {
			all = append(all, rule.prefix)
		}
	}
	slices.Sort(all)
	for _, prefix := range all {
		if len(outer) == 0 || !strings.HasPrefix(prefix, outer[len(outer)-1]) {
			outer = append(outer, prefix)
		}
	}
	return outer
}

func (r *Rule) actsOnVersions() bool {
	return r.Expiration != nil || r.NoncurrentVersionExpiration != nil || len(r.Transitions)+len(r.NoncurrentVersionTransitions) > 0
}
