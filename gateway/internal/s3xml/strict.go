package s3xml

import (
	"encoding/xml"
	"reflect"
	"strings"
)

// DecodeStrict is Decode for settings, where an element that is passed over would
// be a setting ignored. It refuses one that the struct has no field for, and a
// repeat of one whose field is not a slice.
func DecodeStrict(data []byte, into any) error {
	root := reflect.TypeOf(into)
	return decode(data, into, func(tokens xml.TokenReader) xml.TokenReader {
		return &strictReader{tokens: tokens, root: root}
	})
}

// A strictReader follows the elements that are open through the struct's type.
type strictReader struct {
	tokens xml.TokenReader
	root   reflect.Type
	open   []openElement
}

type openElement struct {
	name string
	kind reflect.Type
	seen map[string]bool
}

func (r *strictReader) Token() (xml.Token, error) {
	token, err := r.tokens.Token()
	switch token := token.(type) {
	case xml.StartElement:
		if err := r.enter(token.Name.Local); err != nil {
			return nil, err
		}
	case xml.EndElement:
		r.open = r.open[:len(r.open)-1]
	}
	return token, err
}

func (r *strictReader) enter(name string) error {
	kind := r.root
	if len(r.open) > 0 {
		parent := r.open[len(r.open)-1]
		kind = fieldFor(parent.kind, name)
		if kind == nil {
			return malformed("%.64q is not an element of %.64q", name, parent.name)
		}
		if parent.seen[name] && kind.Kind() != reflect.Slice {
			return malformed("%.64q has more than one %.64q", parent.name, name)
		}
		parent.seen[name] = true
	}
	for kind.Kind() == reflect.Pointer || kind.Kind() == reflect.Slice {
		kind = kind.Elem()
	}
	r.open = append(r.open, openElement{name: name, kind: kind, seen: map[string]bool{}})
	return nil
}

// fieldFor returns the type of the field that takes an element, or nil.
func fieldFor(parent reflect.Type, element string) reflect.Type {
	if parent.Kind() != reflect.Struct {
		return nil
	}
	for _, field := range reflect.VisibleFields(parent) {
		name, options, _ := strings.Cut(field.Tag.Get("xml"), ",")
		if name == "" {
			name = field.Name
		}
		if name == element && field.IsExported() && !field.Anonymous && field.Name != "XMLName" && !strings.Contains(options, "attr") {
			return field.Type
		}
	}
	return nil
}
