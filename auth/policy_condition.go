package auth

import (
	"fmt"
	"slices"
)

// condition is one operator applied to one key.
type condition struct {
	operator
	key      string
	operands []operand
}

func (p *policyParser) parseConditions(element jsonValue) ([]condition, error) {
	blocks, err := element.members("the Condition")
	if err != nil {
		return nil, err
	}
	var conditions []condition
	for _, block := range blocks {
		parsed, err := p.parseConditionBlock(block)
		if err != nil {
			return nil, err
		}
		conditions = append(conditions, parsed...)
	}
	return conditions, nil
}

// parseConditionBlock parses "Operator": {"key": values, …}.
func (p *policyParser) parseConditionBlock(block jsonValue) ([]condition, error) {
	op, ok := parseOperator(block.name)
	if !ok {
		return nil, fmt.Errorf("unknown condition operator %.64q", block.name)
	}
	members, err := block.members(block.name)
	if err != nil {
		return nil, err
	}
	if len(members) == 0 {
		return nil, fmt.Errorf("%s has no condition key", block.name)
	}
	var conditions []condition
	for _, member := range members {
		key, known := conditionKey(member.name)
		if !known {
			return nil, fmt.Errorf("unknown condition key %.64q", member.name)
		}
		if slices.ContainsFunc(conditions, func(c condition) bool { return c.key == key }) {
			return nil, fmt.Errorf("%s has %.64q twice", block.name, member.name)
		}
		operands, err := p.parseOperands(op.comparison, member)
		if err != nil {
			return nil, fmt.Errorf("in %s, %w", block.name, err)
		}
		conditions = append(conditions, condition{op, key, operands})
	}
	return conditions, nil
}

func (c *condition) holds(m *matcher) bool {
	values := m.lookup(c.key)
	if c.comparison == compareNull {
		return slices.ContainsFunc(c.operands, func(o operand) bool { return o.truth == (len(values) == 0) })
	}
	if c.ifExists && len(values) == 0 {
		return true
	}
	// With no prefix, a negated operator is the exact opposite of the plain one:
	// no value may match, which is also so if the key is missing.
	all := c.quantifier == forAllValues || c.quantifier == unquantified && c.negated
	for _, value := range values {
		if satisfied := c.matches(m, value) != c.negated; satisfied != all {
			return satisfied
		}
	}
	return all
}

// matches reports whether a request's value matches any of the operands. One
// that is not of the operator's type matches none.
func (c *condition) matches(m *matcher, text string) bool {
	m.steps += len(c.operands) + len(text)
	value, ok := parseValue(c.comparison, text)
	if !ok {
		return false
	}
	for i := range c.operands {
		if c.accepts(m, &c.operands[i], text, &value) {
			return true
		}
	}
	return false
}
