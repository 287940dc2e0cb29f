package auth

import (
	"errors"
	"fmt"
	"strings"
)

type statement struct {
	effect     Effect
	principals principals
	actions    patternSet // in lower case
	resources  patternSet // of "bucket" or "bucket/key"
	conditions []condition
}

func (s *statement) conditionsHold(m *matcher) bool {
	for i := range s.conditions {
		if !s.conditions[i].holds(m) {
			return false
		}
	}
	return true
}

// patternSet is an Action or a Resource, or their Not forms.
type patternSet struct {
	patterns []pattern
	negated  bool
}

func parsePatternSet(element jsonValue, parse func(string) (pattern, error)) (patternSet, error) {
	texts, err := element.texts(jsonValue.isString)
	if err != nil {
		return patternSet{}, err
	}
	set := patternSet{negated: strings.HasPrefix(element.name, "Not")}
	for _, text := range texts {
		parsed, err := parse(text)
		if err != nil {
			return set, err
		}
		set.patterns = append(set.patterns, parsed)
	}
	return set, nil
}

func (s *patternSet) include(m *matcher, text []byte) bool {
	for _, p := range s.patterns {
		if match(m, p, text) {
			return !s.negated
		}
	}
	return s.negated
}

func (p *policyParser) parseStatement(value jsonValue) (statement, error) {
	s := statement{principals: principals{everyone: true}}
	members, err := value.members("it")
	if err != nil {
		return s, err
	}
	seen := make(map[string]bool)
	for _, member := range members {
		if err := p.parseElement(&s, member); err != nil {
			return s, err
		}
		name := strings.TrimPrefix(member.name, "Not")
		if seen[name] {
			return s, fmt.Errorf("it has both %s and Not%[1]s", name)
		}
		seen[name] = true
	}
	for _, name := range []string{"Effect", "Action", "Resource"} {
		if !seen[name] {
			return s, fmt.Errorf("it has no %s", name)
		}
	}
	switch {
	case p.forBucket && !seen["Principal"]:
		return s, errors.New("it has no Principal")
	case !p.forBucket && seen["Principal"]:
		return s, errors.New("a key's policy cannot have a Principal or a NotPrincipal")
	case s.principals.negated && s.effect == Allow:
		return s, errors.New("a NotPrincipal cannot be used with Allow")
	}
	return s, nil
}

func (p *policyParser) parseElement(s *statement, element jsonValue) (err error) {
	switch element.name {
	case "Sid":
		if !element.isString() {
			err = errors.New("the Sid must be a string")
		}
	case "Effect":
		s.effect, err = parseEffect(element.text)
	case "Principal", "NotPrincipal":
		s.principals, err = parsePrincipals(element)
	case "Action", "NotAction":
		s.actions, err = parsePatternSet(element, parseAction)
	case "Resource", "NotResource":
		s.resources, err = parsePatternSet(element, p.parseResource)
	case "Condition":
		s.conditions, err = p.parseConditions(element)
	default:
		err = fmt.Errorf("unknown element %.64q", element.name)
	}
	return err
}

func parseEffect(text string) (Effect, error) {
	switch text {
	case "Allow":
		return Allow, nil
	case "Deny":
		return Deny, nil
	}
	return Silent, fmt.Errorf("the Effect must be Allow or Deny, not %.64q", text)
}
