package auth

import (
	"encoding/base64"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// operand is a value in a condition. Its operator says which field is set.
type operand struct {
	typedValue
	pattern pattern
	arn     []pattern // the pattern, by parts
}

// typedValue is a value that is not compared as text.
type typedValue struct {
	number  float64
	date    time.Time
	truth   bool
	network netip.Prefix // of one address, if the value is a request's
}

func (p *policyParser) parseOperands(how comparison, member jsonValue) ([]operand, error) {
	texts, err := member.texts(jsonValue.isScalar)
	if err != nil {
		return nil, err
	}
	operands := make([]operand, len(texts))
	for i, text := range texts {
		if operands[i], err = p.parseOperand(how, text); err != nil {
			return nil, err
		}
	}
	return operands, nil
}

func (p *policyParser) parseOperand(how comparison, text string) (o operand, err error) {
	ok := true
	switch how {
	case compareString, compareIgnoringCase:
		o.pattern, err = p.parsePattern(text, verbatim)
	case compareLike:
		o.pattern, err = p.parsePattern(text, wildcards)
	case compareARN:
		o.pattern, err = p.parsePattern(text, wildcards)
		o.arn = o.pattern.splitARN()
		ok = len(o.arn) == arnParts || text == "*" || len(o.pattern) == 1 && o.pattern[0].kind == variable
	case compareBinary:
		decoded, decodeErr := base64.StdEncoding.DecodeString(text)
		o.pattern, ok = verbatim(string(decoded)), decodeErr == nil
	case compareAddress:
		o.network, ok = parseNetwork(text)
	default:
		o.typedValue, ok = parseValue(how, text)
	}
	if err == nil && !ok {
		err = fmt.Errorf("%.64q is not a valid value", text)
	}
	return o, err
}

func parseValue(how comparison, text string) (value typedValue, ok bool) {
	switch how {
	case compareNumber:
		value.number, ok = parseNumber(text)
	case compareDate:
		value.date, ok = parseDate(text)
	case compareBool, compareNull:
		value.truth = strings.EqualFold(text, "true")
		ok = value.truth || strings.EqualFold(text, "false")
	case compareAddress:
		address, err := netip.ParseAddr(text)
		address = address.Unmap()
		value.network, ok = netip.PrefixFrom(address, address.BitLen()), err == nil
	default:
		ok = true
	}
	return value, ok
}

// parseNumber takes decimals only, where ParseFloat also takes NaN and 0x1p4.
func parseNumber(text string) (float64, bool) {
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil && strings.Trim(text, "+-.0123456789eE") == ""
}

// parseDate takes seconds since 1970, or the W3C's profile of ISO 8601.
func parseDate(text string) (time.Time, bool) {
	if strings.Trim(text, "0123456789") == "" {
		seconds, err := strconv.ParseInt(text, 10, 48)
		return time.Unix(seconds, 0), err == nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly, "2006-01"} {
		if date, err := time.Parse(layout, text); err == nil {
			return date, true
		}
	}
	return time.Time{}, false
}

// parseNetwork takes a CIDR block or one address. IPv4 is always held as such,
// or a block written as ::ffff:a.b.c.d would contain no request.
func parseNetwork(text string) (netip.Prefix, bool) {
	const mappingBits = 96
	if address, err := netip.ParseAddr(text); err == nil {
		text += "/" + strconv.Itoa(address.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if network.Addr().Is4In6() {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappingBits)
	}
	return network, err == nil && network.IsValid()
}
