package importer

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"time"
)

// canonicalSetting returns a text that is the same for two settings that mean the same,
// however their servers lay them out. It is empty for one that says nothing.
func canonicalSetting(document []byte) string {
	var value any
	if json.Unmarshal(document, &value) == nil {
		return canonicalJSON(value)
	}
	var root element
	if xml.Unmarshal(document, &root) != nil {
		return strings.TrimSpace(string(document))
	}
	// A server that does not know a subresource may list the bucket.
	if root.XMLName.Local == "ListBucketResult" {
		return ""
	}
	return root.content()
}

type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

// content leaves out what is empty or false, and the ids that a server gives to rules.
func (e element) content() string {
	var members []string
	for _, child := range e.Children {
		isRuleID := e.XMLName.Local == "Rule" && child.XMLName.Local == "ID"
		if content := child.content(); content != "" && content != "false" && !isRuleID {
			members = append(members, fmt.Sprintf("%s=%d:%s", child.XMLName.Local, len(content), content))
		}
	}
	text := strings.TrimSpace(e.Text)
	if date, err := time.Parse(time.RFC3339, text); err == nil {
		text = date.UTC().String()
	}
	return text + asSet(members)
}

func canonicalJSON(value any) string {
	var members []string
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			members = append(members, fmt.Sprintf("%q=(%s)", name, canonicalJSON(member)))
		}
	case []any:
		for _, member := range value {
			members = append(members, "("+canonicalJSON(member)+")")
		}
	default:
		return fmt.Sprintf("%#v", value)
	}
	return asSet(members)
}

func asSet(members []string) string {
	slices.Sort(members)
	return strings.Join(members, ",")
}
