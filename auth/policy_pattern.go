package auth

import (
	"fmt"
	"strings"
)

// pattern is a policy's text, cut at its wildcards and variables.
type pattern []token

type token struct {
	kind       tokenKind
	hasDefault bool
	text       string // a literal, or a variable's default
	key        string // a variable's condition key
}

type tokenKind uint8

const (
	literal      tokenKind = iota
	anyText                // *
	anyCharacter           // ?
	variable               // ${key} or ${key, 'default'}
)

// verbatim is the pattern of a text in which nothing is special.
func verbatim(text string) pattern {
	if text == "" {
		return nil
	}
	return pattern{{kind: literal, text: text}}
}

// wildcards is the pattern of a text in which * and ? are special.
func wildcards(text string) pattern {
	var p pattern
	for {
		i := strings.IndexAny(text, "*?")
		if i < 0 {
			return append(p, verbatim(text)...)
		}
		kind := anyText
		if text[i] == '?' {
			kind = anyCharacter
		}
		p = append(append(p, verbatim(text[:i])...), token{kind: kind})
		text = text[i+1:]
	}
}

// parsePattern finds the variables, and leaves the text between them to plain.
func (p *policyParser) parsePattern(text string, plain func(string) pattern) (pattern, error) {
	if !p.variables {
		return plain(text), nil
	}
	var parsed pattern
	for {
		before, rest, found := strings.Cut(text, "${")
		parsed = append(parsed, plain(before)...)
		if !found {
			return parsed, nil
		}
		t, rest, err := cutVariable(rest)
		if err != nil {
			return nil, err
		}
		parsed, text = append(parsed, t), rest
	}
}

// cutVariable parses what follows "${", up to the closing brace.
func cutVariable(text string) (t token, rest string, err error) {
	malformed := fmt.Errorf("the variable at %.64q is not of the form ${KEY} or ${KEY, 'DEFAULT'}", "${"+text)
	end := strings.IndexAny(text, ",}")
	if end < 0 {
		return t, "", malformed
	}
	name, rest := strings.TrimSpace(text[:end]), text[end+1:]
	if text[end] == ',' {
		var opened, closed, ended bool
		rest, opened = strings.CutPrefix(strings.TrimLeft(rest, " "), "'")
		t.text, rest, closed = strings.Cut(rest, "'")
		rest, ended = strings.CutPrefix(strings.TrimLeft(rest, " "), "}")
		if !opened || !closed || !ended {
			return t, "", malformed
		}
		t.hasDefault = true
	} else if name == "*" || name == "?" || name == "$" {
		return token{kind: literal, text: name}, rest, nil
	}
	key, known := conditionKey(name)
	switch {
	case !known:
		return t, "", fmt.Errorf("unknown variable %.64q", name)
	case key == tagKeysKey:
		return t, "", fmt.Errorf("%.64q has several values, and cannot be a variable", name)
	}
	t.kind, t.key = variable, key
	return t, rest, nil
}

// fixedText returns the only text that the pattern matches, if there is one.
func (p pattern) fixedText() (string, bool) {
	var text strings.Builder
	for _, t := range p {
		if t.kind != literal {
			return "", false
		}
		text.WriteString(t.text)
	}
	return text.String(), true
}
