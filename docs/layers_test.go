package docs_test

import (
	"os"
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"
)

// layersInManual returns the row of the architecture page's table that names each package, counted from the top.
func layersInManual(t *testing.T) map[string]int {
	page, err := os.ReadFile("internals/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Layers\n")
	layers, quoted := map[string]int{}, regexp.MustCompile("`([^`]+)`")
	for row, cells := range regexp.MustCompile("(?m)^\\| `([^`]+)` \\|.*\\|(.*)\\|$").FindAllStringSubmatch(section, -1) {
		layers[cells[1]] = row
		for _, name := range quoted.FindAllStringSubmatch(cells[2], -1) {
			layers[path.Join(cells[1], name[1])] = row
		}
	}
	return layers
}

func TestTheTableOfLayersNamesEveryPackageAndIsTrueOfItsImports(t *testing.T) {
	const module = "github.com/flatstore/flatstore/"
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	layers, unseen := layersInManual(t), layersInManual(t)
	for line := range strings.Lines(string(listing)) {
		fields := strings.Fields(line)
		name := strings.TrimPrefix(fields[0], module)
		delete(unseen, name)
		layer, named := layers[name]
		if !named {
			t.Errorf("the table does not name %s", name)
		}
		for _, imported := range fields[1:] {
			imported, ours := strings.CutPrefix(imported, module)
			if below, named := layers[imported]; ours && named && below < layer {
				t.Errorf("%s imports %s, which the table has above it", name, imported)
			}
		}
	}
	for name := range unseen {
		t.Errorf("the table names %s, which is no package", name)
	}
}
