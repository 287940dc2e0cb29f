package tests

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// exampleValues maps a page's ids and keys to the real ones. Like an operator,
// the test learns each from the first output that shows it.
type exampleValues map[string]string

// generatedValue matches a disk's id, a master key's fingerprint, an access key or a secret key.
const generatedValue = `\b(?:[0-9a-f]{16}|FS[A-Z2-7]{18}|[A-Z2-7]{40})\b`

// varyingValues are the things in a page's output that need not be the same in the real one.
// Where two begin at one place, the first counts. Numbers of one digit, as in "0 lost", must be the same.
var varyingValues = []struct{ example, actual string }{
	{example: generatedValue, actual: "(" + generatedValue + ")"},
	{example: `\d{4}-\d\d-\d\dT[\d:.]+Z`, actual: `\d{4}-\d\d-\d\dT[\d:.+Z-]+`},
	{example: `\b[\d.]+ (?:[KMGT]i)?B\b`, actual: `[\d.]+ (?:[KMGT]i)?B`},
	{example: `\bv\d+\.\d+\.\d+`, actual: `(?:v\S+|\(devel\))`},
	{example: `\bstore1\b`, actual: `\S+`},
	// A port and an HTTP status are no counts.
	{example: `:\d+|with \d{3}\b`},
	{example: `\b[1-9][\d,]*\d\b`, actual: `[1-9][\d,]*`},
}

var (
	generatedValuePattern = regexp.MustCompile(generatedValue)
	varyingValuePattern   = func() *regexp.Regexp {
		var groups []string
		for _, value := range varyingValues {
			groups = append(groups, "("+value.example+")")
		}
		return regexp.MustCompile(strings.Join(groups, "|"))
	}()
)

// substitute puts the real ids and keys into a command.
func (v exampleValues) substitute(command string) string {
	return generatedValuePattern.ReplaceAllStringFunc(command, func(example string) string {
		if actual, known := v[example]; known {
			return actual
		}
		return example
	})
}

// match reports whether an output is as the page shows it, and returns v with the values that it has learnt.
// Each line of the page must match a line of its own, and there may be others only if the page has "...".
// Their order is free, since disks and servers are listed in the order in which they happened to join.
func (v exampleValues) match(page []string, output string) (exampleValues, bool) {
	want, got := comparableLines(page), comparableLines(strings.Split(output, "\n"))
	abridged := slices.Contains(want, "...")
	want = slices.DeleteFunc(want, func(line string) bool { return line == "..." })
	if !abridged && len(want) != len(got) {
		return nil, false
	}
	return v.matchLines(want, got)
}

// comparableLines drops blank lines, the widths of columns, and which metaserver won the election.
func comparableLines(lines []string) (kept []string) {
	for _, line := range lines {
		if words := strings.Fields(strings.ReplaceAll(line, " (leader)", "")); len(words) > 0 {
			kept = append(kept, strings.Join(words, " "))
		}
	}
	return kept
}

func (v exampleValues) matchLines(want, got []string) (exampleValues, bool) {
	if len(want) == 0 {
		return v, true
	}
	pattern, examples := linePattern(want[0])
	for i, line := range got {
		found := pattern.FindStringSubmatch(line)
		if found == nil {
			continue
		}
		learnt, ok := v.with(examples, found[1:])
		if ok {
			learnt, ok = learnt.matchLines(want[1:], slices.Concat(got[:i], got[i+1:]))
		}
		if ok {
			return learnt, true
		}
	}
	return nil, false
}

// with adds pairs of values, unless either of a pair already stands for something else.
func (v exampleValues) with(examples, actuals []string) (exampleValues, bool) {
	learnt := maps.Clone(v)
	for i, example := range examples {
		for knownExample, knownActual := range learnt {
			if (knownExample == example) != (knownActual == actuals[i]) {
				return nil, false
			}
		}
		learnt[example] = actuals[i]
	}
	return learnt, true
}

// linePattern returns a pattern for a line of a page, with a group for each of the generated values that it also returns.
func linePattern(line string) (pattern *regexp.Regexp, examples []string) {
	expression, end := "^", 0
	for _, at := range varyingValuePattern.FindAllStringSubmatchIndex(line, -1) {
		kind := slices.Index(at[2:], at[0]) / 2
		if varyingValues[kind].actual == "" {
			continue
		}
		if varyingValues[kind].example == generatedValue {
			examples = append(examples, line[at[0]:at[1]])
		}
		expression += regexp.QuoteMeta(line[end:at[0]]) + varyingValues[kind].actual
		end = at[1]
	}
	return regexp.MustCompile(expression + regexp.QuoteMeta(line[end:]) + "$"), examples
}

func TestARunbooksOutputMayDifferOnlyInItsExampleValues(t *testing.T) {
	t.Parallel()
	known := exampleValues{"5f3a6c0e21b47d98": "aaaaaaaaaaaaaaaa"}
	for _, test := range []struct {
		page, output string
		matches      bool
	}{
		{"Checked 1,204 objects, 3.1 GiB: 0 lost", "Checked 7 objects, 12 B: 0 lost", true},
		{"Checked 1,204 objects, 3.1 GiB: 0 lost", "Checked 7 objects, 12 B: 1 lost", false},
		{"Checked 1,204 objects", "Checked 0 objects", false},
		{"refused with 507", "refused with 503", false},
		{"Health  ok\n...", "Health ok\nCopies 3", true},
		{"Health  ok", "Health ok\nCopies 3", false},
		{"Health  ok\n...", "Health degraded", false},
		{"5f3a6c0e21b47d98 away", "aaaaaaaaaaaaaaaa away", true},
		{"5f3a6c0e21b47d98 away", "bbbbbbbbbbbbbbbb away", false},
		{"722647b812c75d2b up", "bbbbbbbbbbbbbbbb up", true},
		{"722647b812c75d2b up", "aaaaaaaaaaaaaaaa up", false},
	} {
		if _, matches := known.match(strings.Split(test.page, "\n"), test.output); matches != test.matches {
			t.Errorf("%q against %q: matches is %v", test.page, test.output, matches)
		}
	}
}
