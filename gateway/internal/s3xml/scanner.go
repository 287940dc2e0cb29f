package s3xml

import (
	"encoding/xml"
	"io"
	"strings"
)

const (
	maxDepth = 16
	// maxNodes bounds elements and attributes. It fits 10,000 parts with every field.
	maxNodes = 100_000
	blanks   = " \t\r\n"
)

// A scanner is an xml.TokenReader. The decoder above it matches end tags.
type scanner struct {
	rest         string
	depth, nodes int
	// selfClosed is the name of an <element/> whose end is the next token.
	selfClosed string
}

func (s *scanner) Token() (xml.Token, error) {
	token, err := s.next()
	if err != nil {
		return nil, err // The decoder overlooks an error that comes with a token.
	}
	return token, nil
}

func (s *scanner) next() (xml.Token, error) {
	if name := s.selfClosed; name != "" {
		s.selfClosed = ""
		return s.end(name)
	}
	if err := s.skipIgnored(); err != nil {
		return nil, err
	}
	switch {
	case s.rest == "" && s.depth == 0:
		return nil, io.EOF
	case s.rest == "":
		return nil, malformed("the document ends inside an element")
	case s.depth == 0 && s.nodes > 0:
		return nil, malformed("the document goes on after its root element")
	case s.depth > 0 && s.take("<![CDATA["):
		text, err := s.until("]]>")
		return xml.CharData(text), err
	case s.take("</"):
		name := s.name()
		s.skipBlanks()
		if !s.take(">") {
			return nil, malformed("the end tag %.64q is not closed", name)
		}
		return s.end(name)
	case s.take("<"):
		return s.start()
	case s.depth == 0:
		return nil, malformed("there is text before the root element")
	}
	text, err := unescape(s.upTo("<"))
	return xml.CharData(text), err
}

// skipIgnored passes comments, processing instructions and blanks outside the root.
func (s *scanner) skipIgnored() (err error) {
	for err == nil {
		if s.depth == 0 {
			s.skipBlanks()
		}
		switch {
		case s.take("<!--"):
			_, err = s.until("-->")
		case s.take("<?"):
			_, err = s.until("?>")
		default:
			return nil
		}
	}
	return err
}

func (s *scanner) start() (xml.Token, error) {
	element := xml.StartElement{Name: xml.Name{Local: s.name()}}
	if element.Name.Local == "" {
		return nil, malformed("an element has no name, or the document has a DTD")
	}
	s.depth++
	if s.depth > maxDepth {
		return nil, malformed("elements nest more than %d deep", maxDepth)
	}
	for {
		s.nodes++
		if s.nodes > maxNodes {
			return nil, malformed("the document has more than %d elements and attributes", maxNodes)
		}
		s.skipBlanks()
		if s.take("/>") {
			s.selfClosed = element.Name.Local
			return element, nil
		}
		if s.take(">") {
			return element, nil
		}
		attribute, err := s.attribute()
		if err != nil {
			return nil, err
		}
		element.Attr = append(element.Attr, attribute)
	}
}

func (s *scanner) end(name string) (xml.Token, error) {
	s.depth--
	if s.depth < 0 {
		return nil, malformed("the end tag %.64q has no start", name)
	}
	return xml.EndElement{Name: xml.Name{Local: name}}, nil
}

func (s *scanner) attribute() (xml.Attr, error) {
	name := s.name()
	s.skipBlanks()
	assigned := s.take("=")
	s.skipBlanks()
	quote := s.rest[:min(1, len(s.rest))]
	if name == "" || !assigned || !s.take(`"`) && !s.take("'") {
		return xml.Attr{}, malformed("a start tag is not closed, or has a bad attribute")
	}
	text, err := s.until(quote)
	if err != nil {
		return xml.Attr{}, err
	}
	value, err := unescape(text)
	return xml.Attr{Name: xml.Name{Local: name}, Value: string(value)}, err
}

// name takes a name, and returns it without its namespace prefix.
func (s *scanner) name() string {
	name := s.upTo(blanks + `<>/=!&"'`)
	return name[strings.LastIndexByte(name, ':')+1:]
}

func (s *scanner) skipBlanks() { s.rest = strings.TrimLeft(s.rest, blanks) }

func (s *scanner) take(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

// upTo takes all that comes before any of the characters.
func (s *scanner) upTo(characters string) (text string) {
	at := strings.IndexAny(s.rest, characters)
	if at < 0 {
		at = len(s.rest)
	}
	text, s.rest = s.rest[:at], s.rest[at:]
	return text
}

// until takes a terminator, and returns what came before it.
func (s *scanner) until(terminator string) (string, error) {
	text, rest, found := strings.Cut(s.rest, terminator)
	if !found {
		return "", malformed("%q is missing", terminator)
	}
	s.rest = rest
	return text, nil
}
