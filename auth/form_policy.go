package auth

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// formPolicy is what the signer of a form allows:
//
//	{"expiration": "2007-12-01T12:00:00.000Z",
//	 "conditions": [{"bucket": "photos"},
//	                ["starts-with", "$key", "user/eric/"],
//	                ["content-length-range", 1, 1048576]]}
type formPolicy struct {
	expiration         time.Time
	conditions         []fieldCondition
	minBytes, maxBytes int64
}

func parseFormPolicy(encoded string) (*formPolicy, error) {
	document, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil, errors.New("it is not in base64")
	}
	root, err := parseJSON(standardJSON(document))
	if err != nil {
		return nil, err
	}
	members, err := root.members("it")
	if err != nil {
		return nil, err
	}
	var expiration, conditions jsonValue
	for _, member := range members {
		switch member.name {
		case "expiration":
			expiration = member
		case "conditions":
			conditions = member
		default:
			return nil, fmt.Errorf("unknown element %.64q", member.name)
		}
	}
	policy := &formPolicy{maxBytes: math.MaxInt64}
	if policy.expiration, err = time.Parse(time.RFC3339, expiration.text); err != nil {
		return nil, errors.New("it needs an expiration of the form 2007-12-01T12:00:00.000Z")
	}
	if conditions.kind != jsonArray {
		return nil, errors.New("it needs a list of conditions")
	}
	for i, item := range conditions.items {
		if err := policy.add(item); err != nil {
			return nil, fmt.Errorf("condition %d: %w", i+1, err)
		}
	}
	return policy, nil
}

func (p *formPolicy) add(condition jsonValue) error {
	items := condition.items
	for _, item := range items {
		if !item.isScalar() {
			return errors.New("its values must be strings or numbers")
		}
	}
	if condition.kind == jsonObject && len(items) == 1 {
		return p.addField(items[0].name, items[0].text, false)
	}
	if condition.kind != jsonArray || len(items) != 3 {
		return errors.New("it must be an object of one member or a list of three values")
	}
	switch operation := strings.ToLower(items[0].text); operation {
	case "content-length-range":
		return p.addRange(items[1].text, items[2].text)
	case "eq", "starts-with":
		name, ok := strings.CutPrefix(items[1].text, "$")
		if !ok {
			return fmt.Errorf("the field name %.64q must start with $", name)
		}
		return p.addField(name, items[2].text, operation == "starts-with")
	}
	return fmt.Errorf("unknown operation %.64q", items[0].text)
}

func (p *formPolicy) addField(name, value string, isPrefix bool) error {
	if name == "" {
		return errors.New("it names no field")
	}
	p.conditions = append(p.conditions, fieldCondition{http.CanonicalHeaderKey(name), value, isPrefix})
	return nil
}

// addRange narrows the range, since every condition has to hold.
func (p *formPolicy) addRange(lowText, highText string) error {
	low, lowErr := strconv.ParseInt(lowText, 10, 64)
	high, highErr := strconv.ParseInt(highText, 10, 64)
	if lowErr != nil || highErr != nil || low < 0 {
		return errors.New("content-length-range takes two whole numbers of bytes")
	}
	p.minBytes, p.maxBytes = max(p.minBytes, low), min(p.maxBytes, high)
	if p.minBytes > p.maxBytes {
		return errors.New("no size is within content-length-range")
	}
	return nil
}
