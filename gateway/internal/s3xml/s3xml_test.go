package s3xml_test

import (
	"encoding/xml"
	"errors"
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
)

type list struct {
	XMLName xml.Name `xml:"List"`
	Kind    string   `xml:"kind,attr"`
	Keys    []string `xml:"Key"`
}

func nested(depth int) string {
	return "<List>" + strings.Repeat("<a>", depth-1) + strings.Repeat("</a>", depth-1) + "</List>"
}

func wellFormed() map[string][]string {
	return map[string][]string{
		"<List/>":  nil,
		nested(16): nil,
		"\uFEFF<?xml version='1.0'?>\n<!-- c --><List >\n<Key/></List >\n<!-- c -->": {""},
		`<s:List xmlns:s="x" xmlns = 'a>b'><s:Key>a</s:Key></s:List>`:                {"a"},
		"<List><Key>&lt;&gt;&amp;&quot;&apos;&#65;&#x42;</Key></List>":               {`<>&"'AB`},
		"<List><Key>a<!-- c -->b<![CDATA[<&amp;>]]></Key></List>":                    {"ab<&amp;>"},
		"<List><Key> \x01&#1;\r\n</Key></List>":                                      {" \x01\x01\r\n"},
	}
}

func malformed() []string {
	return []string{
		"", "text", "<List>", "<List", "<List></Other>", "<Other/>", "<List/><List/>", "<List/>text", "</List>", "<List a/>", "<List a=b/>",
		`<List a="b/>`, "<List><Key>&nbsp;</Key></List>", "<List><Key>a&b</Key></List>", "<List><Key>&#xD800;</Key></List>",
		"<List><Key>\xff</Key></List>", "<List><!-- c", "<List><![CDATA[a", "<!DOCTYPE a><List/>", "<List><></></List>", nested(17),
	}
}

func TestDecodeAccepts(t *testing.T) {
	for text, want := range wellFormed() {
		var got list
		if err := s3xml.Decode([]byte(text), &got); err != nil || !slices.Equal(got.Keys, want) {
			t.Errorf("%q: got %q, %v; want %q", text, got.Keys, err, want)
		}
	}
	var got list
	if err := s3xml.Decode([]byte(`<List x:kind="a&amp;b"/>`), &got); err != nil || got.Kind != "a&b" {
		t.Errorf("got the attribute %q, %v", got.Kind, err)
	}
}

func TestDecodeRefuses(t *testing.T) {
	for _, text := range append(malformed(),
		"<List>"+strings.Repeat("<a/>", 100_000)+"</List>", "<List"+strings.Repeat(` a=""`, 100_000)+"/>",
	) {
		if err := s3xml.Decode([]byte(text), new(list)); !errors.Is(err, s3xml.ErrMalformed) {
			t.Errorf("%.64q: got %v", text, err)
		}
	}
}

func TestDocumentIsWrittenAsS3WritesIt(t *testing.T) {
	document := s3xml.NewBare("Error")
	defer document.Release()
	document.Time("T", time.Date(2024, 2, 3, 5, 5, 6, 7_900_000, time.FixedZone("", 3600)))
	document.ETag([]byte("ab-2"))
	document.Int("N", -12)
	document.Bool("B", true)
	document.Text("L", s3xml.Sanitize("a\x01\xff"))
	const want = `<?xml version="1.0" encoding="UTF-8"?>` + "\n" +
		"<Error><T>2024-02-03T04:05:06.007Z</T><ETag>&quot;ab-2&quot;</ETag><N>-12</N><B>true</B><L>a\uFFFD\uFFFD</L></Error>"
	if got := string(document.Finish()); got != want {
		t.Errorf("got %s", got)
	}
}

// FuzzDecode holds the parser to encoding/xml, wherever both accept a document.
// pieces records what a document streams.
type pieces []string

func (p *pieces) Write(piece []byte) (int, error) {
	*p = append(*p, string(piece))
	return len(piece), nil
}

func TestStreamedDocumentIsTheSameInBoundedPieces(t *testing.T) {
	write := func(stream func(*s3xml.Document)) string {
		document := s3xml.New("List")
		defer document.Release()
		document.Int("Before", 1)
		stream(document)
		for _, length := range []int{0, 1023, 1024, 1025, 300_000} {
			document.Text("Key", strings.Repeat("\x1f", length))
		}
		return string(document.Finish())
	}
	want := write(func(*s3xml.Document) {})
	for limit, stream := range map[int]func(*s3xml.Document, io.Writer){
		2 * s3xml.ShortPieceBytes: (*s3xml.Document).Stream, s3xml.LongPieceBytes: (*s3xml.Document).StreamLong,
	} {
		var sent pieces
		rest := write(func(document *s3xml.Document) { stream(document, &sent) })
		sent = append(sent, rest)
		if strings.Join(sent, "") != want || slices.ContainsFunc(sent, func(piece string) bool { return len(piece) > limit }) {
			t.Errorf("with a limit of %d bytes, the %d pieces are too long or not the document", limit, len(sent))
		}
	}
}

func FuzzDecode(f *testing.F) {
	for text := range wellFormed() {
		f.Add(text)
	}
	for _, text := range malformed() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var ours, theirs list
		if err := s3xml.Decode([]byte(text), &ours); err != nil {
			if !errors.Is(err, s3xml.ErrMalformed) {
				t.Fatal(err)
			}
			return
		}
		if !strings.Contains(text, "\r") && xml.Unmarshal([]byte(text), &theirs) == nil && !slices.Equal(ours.Keys, theirs.Keys) {
			t.Fatalf("got %q, and encoding/xml %q", ours.Keys, theirs.Keys)
		}
	})
}

func FuzzKeysRoundTrip(f *testing.F) {
	f.Add("a b+5%/<&>\"\x01\r\n]]>é")
	f.Fuzz(func(t *testing.T, key string) {
		if !utf8.ValidString(key) {
			return
		}
		document := s3xml.New("List")
		defer document.Release()
		document.Key("Key", key)
		document.EncodeKeys = true
		document.Key("Key", key)
		var got list
		if err := s3xml.Decode(document.Finish(), &got); err != nil {
			t.Fatal(err)
		}
		asQuery, _ := url.QueryUnescape(got.Keys[1])
		asPath, _ := url.PathUnescape(got.Keys[1])
		if got.Keys[0] != key || asQuery != key || asPath != key {
			t.Fatalf("got %q", got.Keys)
		}
	})
}
