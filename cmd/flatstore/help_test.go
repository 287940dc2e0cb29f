package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func allCommands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		all = append(all, allCommands(child)...)
	}
	return all
}

// checkCommandLines fails for each line of flatstore in text that has a command or a flag which does not exist.
func checkCommandLines(t *testing.T, source, text string) {
	t.Helper()
	lines := regexp.MustCompile("(?m)(?:^ *|`|\\$\\(|[|$] |sudo (?:-[ug] \\w+ )*)flatstore +([a-z][^`|#>&)\n]*)")
	for _, line := range lines.FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", ""), -1) {
		root, words := newRootCommand(), strings.Fields(line[1])
		root.InitDefaultHelpCmd()
		root.InitDefaultCompletionCmd()
		cmd, rest, err := root.Find(words)
		if err != nil || cmd.HasSubCommands() && len(rest) > 0 {
			t.Errorf("%s: there is no `flatstore %s`", source, line[1])
			continue
		}
		for _, word := range rest {
			if name, isFlag := strings.CutPrefix(strings.Trim(word, "[]"), "--"); isFlag && name != "help" && cmd.Flag(name) == nil {
				t.Errorf("%s: `%s` has no %s", source, cmd.CommandPath(), word)
			}
		}
	}
}

func TestEveryCommandHasAnExampleThatItAccepts(t *testing.T) {
	for _, cmd := range allCommands(newRootCommand()) {
		if !cmd.HasSubCommands() && !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("`%s` has no example", cmd.CommandPath())
		}
		checkCommandLines(t, cmd.CommandPath(), cmd.Example)
	}
}

func TestTheManualAgreesWithTheCommands(t *testing.T) {
	pages, err := fs.Glob(os.DirFS("../.."), "docs/*/*.md")
	if err != nil || !slices.Contains(pages, "docs/reference/configuration.md") {
		t.Fatal(pages, err)
	}
	// That page quotes labels which begin with the name.
	pages = slices.DeleteFunc(pages, func(page string) bool { return page == "docs/internals/catalog-format.md" })
	for _, page := range append(pages, "README.md") {
		text, err := os.ReadFile(filepath.Join("../..", page))
		if err != nil {
			t.Fatal(err)
		}
		checkCommandLines(t, page, string(text))
		if page != "docs/reference/configuration.md" {
			continue
		}
		for _, server := range []*cobra.Command{newServeCommand(), newMetaserverCommand(), newTractserverCommand(), newGatewayCommand()} {
			server.Flags().VisitAll(func(flag *pflag.Flag) {
				if !strings.Contains(string(text), "`--"+flag.Name+"`") {
					t.Errorf("%s lacks --%s of %s", page, flag.Name, server.Name())
				}
			})
		}
	}
}
