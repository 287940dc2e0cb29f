package auth

import (
	"cmp"
	"strings"
)

// operator is a name such as ForAnyValue:StringNotLikeIfExists, taken apart.
type operator struct {
	quantifier quantifier
	comparison comparison
	orders     orders // of numbers and dates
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
	compareFolded
	compareLike
	compareARN
	compareBinary
	compareNumber
	compareDate
	compareBool
	compareAddress
	compareNull
)

// orders is a set of the ways in which a value can stand to an operand.
type orders uint8

const (
	below orders = 1 << iota
	same
	above
)

// include takes the result of a Compare function.
func (o orders) include(sign int) bool { return o&(below<<(sign+1)) != 0 }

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
		op.comparison = compareFolded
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
			op.comparison, op.orders = compareNumber, parseOrders(relation)
		} else if relation, ok := strings.CutPrefix(name, "Date"); ok {
			op.comparison, op.orders = compareDate, parseOrders(relation)
		}
		known = op.orders != 0
	}
	return op, known
}

func parseOrders(relation string) orders {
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
	case compareFolded:
		return matchFold(m, o.pattern, text)
	case compareARN:
		return matchARN(m, o.arn, text)
	case compareNumber:
		return op.orders.include(cmp.Compare(value.number, o.number))
	case compareDate:
		return op.orders.include(value.date.Compare(o.date))
	case compareBool:
		return value.truth == o.truth
	case compareAddress:
		return o.network.Contains(value.network.Addr())
	default:
		return match(m, o.pattern, text)
	}
}
