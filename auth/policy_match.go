package auth

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// These bound one evaluation. Matching costs up to the pattern's length times the text's, and a bucket's owner can
// choose both. A full policy of ordinary patterns takes under a million steps on the longest key.
const (
	maxMatchSteps = 1 << 22
	bytesPerStep  = 64
)

// matcher is the state of one evaluation.
type matcher struct {
	values func(name string) []string
	steps  int
}

// exhausted reports whether the evaluation ran out of steps. Its matches
// are then unreliable, and the access is denied.
func (m *matcher) exhausted() bool { return m.steps > maxMatchSteps }

func (m *matcher) lookup(key string) []string {
	if m.values == nil {
		return nil
	}
	return m.values(key)
}

// textOf returns a literal's text or a variable's value.
func (m *matcher) textOf(t token) (string, bool) {
	if t.kind != variable {
		return t.text, true
	}
	if values := m.lookup(t.key); len(values) > 0 {
		return values[0], true
	}
	return t.text, t.hasDefault
}

// match reports whether all of text fits p. A variable's value is taken
// literally, and a variable with no value fits nothing.
func match[T string | []byte](m *matcher, p pattern, text T) bool {
	if !slices.ContainsFunc(p, func(t token) bool { return t.kind == variable }) {
		return matchResolved(m, p, text)
	}
	resolved := append(make(pattern, 0, 16), p...)
	for i, t := range p {
		var ok bool
		if resolved[i].text, ok = m.textOf(t); !ok {
			return false
		}
	}
	return matchResolved(m, resolved, text)
}

// matchResolved matches a pattern whose variables have been replaced. It backtracks only to
// the latest *, since that can match whatever an earlier * could have.
func matchResolved[T string | []byte](m *matcher, p pattern, text T) bool {
	next, at := 0, 0
	afterStar, starEnd := -1, 0
	for !m.exhausted() {
		m.steps++
		if next == len(p) {
			if at == len(text) || afterStar == len(p) {
				return true
			}
		} else if p[next].kind == anyText {
			next++
			afterStar, starEnd = next, at
			continue
		} else if length, ok := matchToken(m, &p[next], text[at:]); ok {
			next, at = next+1, at+length
			continue
		}
		if afterStar < 0 || starEnd == len(text) {
			return false
		}
		starEnd += characterLength(text[starEnd:])
		next, at = afterStar, starEnd
	}
	return false
}

// matchToken returns how much of the start of text a token other than * takes.
func matchToken[T string | []byte](m *matcher, t *token, text T) (int, bool) {
	if t.kind == anyCharacter {
		return characterLength(text), len(text) > 0
	}
	m.steps += len(t.text) / bytesPerStep
	return len(t.text), len(text) >= len(t.text) && string(text[:len(t.text)]) == t.text
}

func characterLength[T string | []byte](text T) int {
	_, length := utf8.DecodeRuneInString(string(text[:min(len(text), utf8.UTFMax)]))
	return length
}

// matchFold is match for a pattern with no wildcards, ignoring case.
func matchFold(m *matcher, p pattern, text string) bool {
	for _, t := range p {
		want, ok := m.textOf(t)
		m.steps += 1 + len(want)
		if !ok || m.exhausted() {
			return false
		}
		// A letter's cases can differ in length, so count characters.
		end := 0
		for range want {
			end += characterLength(text[end:])
		}
		if !strings.EqualFold(text[:end], want) {
			return false
		}
		text = text[end:]
	}
	return text == ""
}
