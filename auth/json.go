package auth

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"unicode/utf8"
)

// maxJSONDepth is deeper than any valid policy, so that the policy's parser, which
// can say where the fault is, gets to report a small excess.
const maxJSONDepth = 16

type jsonKind uint8

const (
	jsonNull jsonKind = iota
	jsonString
	jsonLiteral // a number, true or false
	jsonArray
	jsonObject
)

// jsonValue is a parsed document. Decoding into structs would ignore the case of names and keep only the last of
// two members with the same name, so a policy could mean one thing to its reader and another to the server.
type jsonValue struct {
	kind  jsonKind
	name  string      // if this is a member of an object
	text  string      // of a string or a literal
	items []jsonValue // of an array or an object
}

func parseJSON(document []byte) (jsonValue, error) {
	document = bytes.TrimPrefix(document, []byte("\ufeff"))
	if !utf8.Valid(document) {
		return jsonValue{}, errors.New("the text is not UTF-8")
	}
	// This finds every fault of syntax, text after the value included.
	if err := json.Unmarshal(document, new(json.RawMessage)); err != nil {
		return jsonValue{}, fmt.Errorf("invalid JSON: %w", err)
	}
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.UseNumber()
	return readJSON(decoder, 0)
}

func readJSON(decoder *json.Decoder, depth int) (jsonValue, error) {
	token, err := decoder.Token()
	switch token := token.(type) {
	case string:
		return jsonValue{kind: jsonString, text: token}, nil
	case json.Number:
		return jsonValue{kind: jsonLiteral, text: token.String()}, nil
	case bool:
		return jsonValue{kind: jsonLiteral, text: strconv.FormatBool(token)}, nil
	case json.Delim:
		if token == '{' {
			return readJSONItems(decoder, jsonObject, depth+1)
		}
		return readJSONItems(decoder, jsonArray, depth+1)
	}
	return jsonValue{}, err
}

func readJSONItems(decoder *json.Decoder, kind jsonKind, depth int) (jsonValue, error) {
	if depth > maxJSONDepth {
		return jsonValue{}, errors.New("the JSON is nested too deeply")
	}
	value := jsonValue{kind: kind}
	for decoder.More() {
		var name jsonValue
		var err error
		if kind == jsonObject {
			if name, err = readJSON(decoder, depth); err != nil {
				return value, err
			}
		}
		item, err := readJSON(decoder, depth)
		if err != nil {
			return value, err
		}
		item.name = name.text
		value.items = append(value.items, item)
	}
	_, err := decoder.Token()
	return value, err
}

// members returns an object's members, whose names must differ.
func (v jsonValue) members(what string) ([]jsonValue, error) {
	if v.kind != jsonObject {
		return nil, fmt.Errorf("%s must be an object", what)
	}
	seen := make(map[string]bool, len(v.items))
	for _, member := range v.items {
		if seen[member.name] {
			return nil, fmt.Errorf("%s has %.64q twice", what, member.name)
		}
		seen[member.name] = true
	}
	return v.items, nil
}

// list returns an array's items. Any other value stands for a list of itself.
func (v jsonValue) list() []jsonValue {
	if v.kind == jsonArray {
		return v.items
	}
	return []jsonValue{v}
}

func (v jsonValue) isString() bool { return v.kind == jsonString }
func (v jsonValue) isScalar() bool { return v.kind == jsonString || v.kind == jsonLiteral }

// texts returns the one or more values of a member.
func (v jsonValue) texts(allowed func(jsonValue) bool) ([]string, error) {
	var texts []string
	for _, item := range v.list() {
		if !allowed(item) {
			return nil, fmt.Errorf("%.64q must be a string or a list of strings", v.name)
		}
		texts = append(texts, item.text)
	}
	if len(texts) == 0 {
		return nil, fmt.Errorf("%.64q is an empty list", v.name)
	}
	return texts, nil
}
