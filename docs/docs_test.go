package docs_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestEveryLinkLeadsToAFileAndAHeading(t *testing.T) {
	pages := readPages(t)
	for name, page := range pages {
		for _, link := range page.links {
			if _, err := fs.Stat(repository(), link.file); err != nil {
				t.Errorf("%s: the link %q leads to %s, which does not exist", name, link.text, link.file)
			} else if link.anchor != "" && !pages[link.file].anchors[link.anchor] {
				t.Errorf("%s: the link %q leads to #%s, which is no heading of %s", name, link.text, link.anchor, link.file)
			}
		}
	}
}

func TestEveryPageCanBeReachedFromTheTableOfContents(t *testing.T) {
	const contents = "docs/README.md"
	unreached := readPages(t)
	var visit func(name string)
	visit = func(name string) {
		links := unreached[name].links
		delete(unreached, name)
		for _, link := range links {
			visit(link.file)
		}
	}
	visit(contents)
	for name := range unreached {
		t.Errorf("no chain of links leads from %s to %s", contents, name)
	}
}

// The tour writes a function as a link to its file, with the text Name or Receiver.Name.
func TestTheTourNamesFunctionsThatAreInTheFilesItLinks(t *testing.T) {
	const tour = "docs/internals/tour.md"
	named := 0
	for _, link := range readPages(t)[tour].links {
		if path.Ext(link.file) != ".go" || strings.HasSuffix(link.text, ".go") {
			continue
		}
		named++
		if !slices.Contains(functionsIn(t, link.file), link.text) {
			t.Errorf("%s names %s, which is not in %s", tour, link.text, link.file)
		}
	}
	if named == 0 {
		t.Errorf("%s names no function", tour)
	}
}

// functionsIn lists the functions of a Go file as Name, and its methods as Receiver.Name.
func functionsIn(t *testing.T, file string) (names []string) {
	t.Helper()
	parsed, err := parser.ParseFile(token.NewFileSet(), filepath.Join(repositoryRoot, file), nil, parser.SkipObjectResolution)
	if err != nil {
		t.Error(err)
		return nil
	}
	for _, declaration := range parsed.Decls {
		if function, ok := declaration.(*ast.FuncDecl); ok {
			names = append(names, receiverPrefix(function)+function.Name.Name)
		}
	}
	return names
}

func receiverPrefix(function *ast.FuncDecl) string {
	if function.Recv == nil {
		return ""
	}
	// The type's name is the first identifier, whether the receiver is T, *T or *T[K].
	for node := range ast.Preorder(function.Recv.List[0].Type) {
		if name, ok := node.(*ast.Ident); ok {
			return name.Name + "."
		}
	}
	return ""
}
