package auth

import (
	"slices"
	"strings"
)

// A policy that is limited to a network with at least this many prefix bits is not public, as on S3.
const (
	minPrivateBitsIPv4 = 8
	minPrivateBitsIPv6 = 32
)

func (s *statement) isPublic() bool {
	return s.effect == Allow && s.principals.everyone && !slices.ContainsFunc(s.conditions, condition.excludesPublic)
}

// excludesPublic reports whether only callers whom the policy's author has
// picked can meet the condition. Anyone can send a Referer or a prefix.
func (c condition) excludesPublic() bool {
	// Each of these is met by a request that lacks the key.
	if c.negated || c.ifExists || c.quantifier == forAllValues {
		return false
	}
	switch c.comparison {
	case compareAddress:
		return c.key == "aws:sourceip" && !slices.ContainsFunc(c.operands, operand.isWideNetwork)
	case compareString, compareIgnoringCase, compareLike, compareARN:
		return identifiesCaller(c.key) && !slices.ContainsFunc(c.operands, operand.matchesUnnamedCallers)
	default:
		return false
	}
}

func identifiesCaller(key string) bool {
	return key == "aws:principalaccount" || key == "aws:principalarn" || key == "aws:userid" || isAWSOnlyKey(key)
}

func (o operand) isWideNetwork() bool {
	if o.network.Addr().Is4() {
		return o.network.Bits() < minPrivateBitsIPv4
	}
	return o.network.Bits() < minPrivateBitsIPv6
}

// matchesUnnamedCallers reports whether the operand can match callers whom the author did not name. That
// includes "anonymous", the user id and the account of every unsigned request.
func (o operand) matchesUnnamedCallers() bool {
	text, fixed := o.pattern.fixedText()
	return !fixed || text == "" || strings.EqualFold(text, "anonymous")
}
