package s3xml

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

// ErrMalformed is wrapped by every error of Decode.
var ErrMalformed = errors.New("malformed XML")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// Decode fills in a struct as xml.Unmarshal does. It ignores namespaces, keeps
// text exactly, refuses DTDs, and bounds depth and the number of elements.
func Decode(data []byte, into any) error {
	return decode(data, into, func(tokens xml.TokenReader) xml.TokenReader { return tokens })
}

func decode(data []byte, into any, filter func(xml.TokenReader) xml.TokenReader) error {
	if !utf8.Valid(data) {
		return malformed("the document is not UTF-8")
	}
	tokens := &scanner{rest: strings.TrimPrefix(string(data), "\uFEFF")}
	err := xml.NewTokenDecoder(filter(tokens)).Decode(into)
	if errors.Is(err, io.EOF) {
		return malformed("the document is empty")
	}
	for err == nil {
		_, err = tokens.Token() // Only comments and blanks may follow the root.
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, ErrMalformed):
		return err
	}
	return malformed("%.128q", err.Error())
}
