package auth

import (
	"cmp"
	"strings"
)

// operator is a name such as ForAnyValue:StringNotLikeIfExists, taken apart.
type operator struct {
	quantifier quantifier
	comparison comparison
	orderings  orderings // of numbers and dates
	negated    bool
	ifExists   bool
}

type quantifier uint8

const (
	unquantified quantifier = iota
	forAllValues
	forAnyValue
)

type comparison uint8

const (
	compareString comparison = iota
	compareIgnoringCase
	compareLike
	compareARN
	compareBinary
	compareNumber
	compareDate
	compareBool
	compareAddress
	compareNull
)

// orderings is a set of results of comparing a request's value with an operand.
type orderings uint8

const (
	below orderings = 1 << iota
	same
	above
)

// include takes the result of a Compare function.
func (o orderings) include(sign int) bool { return o&(below<<(sign+1)) != 0 }

func parseOperator(name string) (operator, bool) {
	var op operator
	if rest, ok := strings.CutPrefix(name, "ForAllValues:"); ok {
		name, op.quantifier = rest, forAllValues
	} else if rest, ok := strings.CutPrefix(name, "ForAnyValue:"); ok {
		name, op.quantifier = rest, forAnyValue
	}
	name, op.ifExists = strings.CutSuffix(name, "IfExists")
	op.negated = strings.Contains(name, "Not")
	known := true
	switch name {
	case "StringEquals", "StringNotEquals":
		op.comparison = compareString
	case "StringEqualsIgnoreCase", "StringNotEqualsIgnoreCase":
		op.comparison = compareIgnoringCase
	case "StringLike", "StringNotLike":
		op.comparison = compareLike
	case "ArnEquals", "ArnNotEquals", "ArnLike", "ArnNotLike":
		op.comparison = compareARN
	case "BinaryEquals":
		op.comparison = compareBinary
	case "Bool":
		op.comparison = compareBool
	case "IpAddress", "NotIpAddress":
		op.comparison = compareAddress
	case "Null":
		op.comparison, known = compareNull, op.quantifier == unquantified && !op.ifExists
	default:
		if relation, ok := strings.CutPrefix(name, "Numeric"); ok {
			op.comparison, op.orderings = compareNumber, parseOrderings(relation)
		} else if relation, ok := strings.CutPrefix(name, "Date"); ok {
			op.comparison, op.orderings = compareDate, parseOrderings(relation)
		}
		known = op.orderings != 0
	}
	return op, known
}

func parseOrderings(relation string) orderings {
	switch relation {
	case "Equals", "NotEquals":
		return same
	case "LessThan":
		return below
	case "LessThanEquals":
		return below | same
	case "GreaterThan":
		return above
	case "GreaterThanEquals":
		return above | same
	}
	return 0
}

// accepts compares a request's text, or the value parsed from it, with one
// operand. Negation is left to the caller.
func (op operator) accepts(m *matcher, o *operand, text string, value *typedValue) bool {
	switch op.comparison {
	case compareIgnoringCase:
		return matchFold(m, o.pattern, text)
	case compareARN:
		return matchARN(m, o.arn, text)
	case compareNumber:
		return op.orderings.include(cmp.Compare(value.number, o.number))
	case compareDate:
		return op.orderings.include(value.date.Compare(o.date))
	case compareBool:
		return value.truth == o.truth
	case compareAddress:
		return o.network.Contains(value.network.Addr())
	default:
		return match(m, o.pattern, text)
	}
}
