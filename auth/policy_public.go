package auth

import (
	"slices"
	"strings"
)

// The widest networks that S3 does not take for the public.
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
	case compareString, compareFolded, compareLike, compareARN:
		return identifiesCaller(c.key) && !slices.ContainsFunc(c.operands, operand.fitsStrangers)
	default:
		return false
	}
}

func identifiesCaller(key string) bool {
	return key == "aws:principalaccount" || key == "aws:principalarn" || key == "aws:userid" || isForeignKey(key)
}

func (o operand) isWideNetwork() bool {
	if o.network.Addr().Is4() {
		return o.network.Bits() < minPrivateBitsIPv4
	}
	return o.network.Bits() < minPrivateBitsIPv6
}

// fitsStrangers allows for "anonymous", which is the user id and the account of
// every unsigned request.
func (o operand) fitsStrangers() bool {
	text, fixed := o.pattern.fixedText()
	return !fixed || text == "" || strings.EqualFold(text, "anonymous")
}
