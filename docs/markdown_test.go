package docs_test

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"strings"
	"testing"
	"unicode"

	"github.com/yuin/goldmark/v2/ast"
	"github.com/yuin/goldmark/v2/extension"
	"github.com/yuin/goldmark/v2/parser"
)

const repositoryRoot = ".."

func repository() fs.FS { return os.DirFS(repositoryRoot) }

// A page is what the tests need of a Markdown file.
type page struct {
	anchors map[string]bool
	// links are those that stay within the repository, images included.
	links []link
}

type link struct {
	text string
	// file is a path from the repository's root.
	file   string
	anchor string
}

// readPages returns every Markdown file of the repository, by its path from the root.
func readPages(t *testing.T) map[string]page {
	t.Helper()
	pages := map[string]page{}
	err := fs.WalkDir(repository(), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && (name == ".git" || name == "bin" || name == "dist"):
			return fs.SkipDir
		case path.Ext(name) == ".md":
			pages[name], err = readPage(name)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return pages
}

func readPage(name string) (page, error) {
	p := page{anchors: map[string]bool{}}
	source, err := fs.ReadFile(repository(), name)
	if err != nil {
		return p, err
	}
	document := parser.New(parser.WithExtensions(extension.NewTableParser())).Parse(source)
	err = ast.Walk(document, func(node ast.Node, entering bool) (_ ast.WalkStatus, err error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		switch node := node.(type) {
		case *ast.Heading:
			p.addHeading(plainText(node, source))
		case *ast.Link:
			err = p.addLink(name, plainText(node, source), node.Destination.Value(source))
		case *ast.Image:
			err = p.addLink(name, plainText(node, source), node.Destination.Value(source))
		}
		return ast.WalkContinue, err
	})
	return p, err
}

// addHeading makes an anchor as GitHub does: in lower case, with hyphens for
// spaces, without punctuation, and with a number if the heading is a repeat.
func (p *page) addHeading(heading string) {
	first := strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case r == '-', r == '_', unicode.IsLetter(r), unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
	anchor := first
	for repeat := 1; p.anchors[anchor]; repeat++ {
		anchor = fmt.Sprintf("%s-%d", first, repeat)
	}
	p.anchors[anchor] = true
}

func (p *page) addLink(from, text, destination string) error {
	target, err := url.Parse(destination)
	if err != nil {
		return fmt.Errorf("%s: %w", from, err)
	}
	if target.IsAbs() {
		return nil
	}
	file := from
	if target.Path != "" {
		file = path.Join(path.Dir(from), target.Path)
	}
	p.links = append(p.links, link{text: text, file: file, anchor: target.Fragment})
	return nil
}

// plainText returns what a reader sees of a node, without its markup.
func plainText(node ast.Node, source []byte) string {
	switch node := node.(type) {
	case *ast.Text:
		return node.Value.Value(source)
	case *ast.CodeSpan:
		return node.Value.Value(source)
	}
	var text strings.Builder
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		text.WriteString(plainText(child, source))
	}
	return text.String()
}
