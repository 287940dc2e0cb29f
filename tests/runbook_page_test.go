package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A runbook is a page of the manual, reduced to its commands.
//
// The page may have two kinds of code block. A "console" block has commands, each after a prompt
// ("$ ", or "b$ " for machine b) and followed by its output. A "diff" block says what the sudoedit
// before it changes. Any other block is an error, since nothing would run it.
type runbook struct {
	// steps has the commands under each second-level heading.
	steps map[string][]*runbookStep
}

// A runbookStep is one command, and what the page says that it prints.
type runbookStep struct {
	// source is the page and the line.
	source string
	// machine is empty if the prompt names none.
	machine string
	command string
	// hereDocument has the lines that follow a command with <<END.
	hereDocument []string
	output       []string
	diff         []string
}

var runbookPrompt = regexp.MustCompile(`^([a-z]*)\$ (.+)`)

// readRunbook reads a page, by its path within docs.
func readRunbook(t *testing.T, page string) runbook {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../docs", page))
	must(t, err)
	book, err := parseRunbook(page, string(text))
	must(t, err)
	return book
}

func parseRunbook(page, text string) (runbook, error) {
	book := runbook{steps: map[string][]*runbookStep{}}
	var heading, fence, indent string
	// last is the latest command of the section, and opened says that the current block has no command yet.
	var last *runbookStep
	var opened bool
	for i, line := range strings.Split(text, "\n") {
		source := fmt.Sprintf("docs/%s:%d", page, i+1)
		before, language, isFence := strings.Cut(line, "```")
		line = strings.TrimPrefix(line, indent)
		prompt := runbookPrompt.FindStringSubmatch(line)
		switch {
		case isFence && fence != "":
			fence, indent = "", ""
		case isFence && (language == "console" || language == "diff" && last.awaitsDiff()):
			fence, indent, opened = language, before, true
		case isFence:
			return book, fmt.Errorf("%s: a code block must be console, or a diff after sudoedit", source)
		case fence == "diff":
			last.diff = append(last.diff, line)
		case fence == "" && runbookPrompt.MatchString(strings.TrimSpace(line)):
			return book, fmt.Errorf("%s: a command stands outside a console block", source)
		case fence == "":
			if title, isHeading := strings.CutPrefix(line, "## "); isHeading {
				heading, last = title, nil
			}
		case prompt != nil:
			last, opened = &runbookStep{source: source, machine: prompt[1], command: prompt[2]}, false
			book.steps[heading] = append(book.steps[heading], last)
		case opened:
			return book, fmt.Errorf("%s: a console block must begin with a prompt", source)
		default:
			last.add(line)
		}
	}
	return book, nil
}

func (s *runbookStep) awaitsDiff() bool {
	return s != nil && strings.HasPrefix(s.command, "sudoedit ") && s.diff == nil
}

// add takes a line that follows the prompt's.
func (s *runbookStep) add(line string) {
	ended := len(s.hereDocument) > 0 && s.hereDocument[len(s.hereDocument)-1] == "END"
	switch {
	case strings.HasSuffix(s.command, `\`):
		s.command = strings.TrimSuffix(s.command, `\`) + strings.TrimSpace(line)
	case strings.HasSuffix(s.command, "<<END") && !ended:
		s.hereDocument = append(s.hereDocument, line)
	default:
		s.output = append(s.output, line)
	}
}

func TestARunbookMayHaveNoCommandThatWouldBeSkipped(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{
		"a block of another kind":   "```sh\nflatstore status\n```",
		"a block of no kind":        "```\n$ flatstore status\n```",
		"an indented block":         "Run:\n\n    $ flatstore status",
		"a command with no prompt":  "```console\nflatstore status\n```",
		"a diff that edits nothing": "```console\n$ flatstore status\n```\n```diff\n+x\n```",
	} {
		if _, err := parseRunbook("page.md", text); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
