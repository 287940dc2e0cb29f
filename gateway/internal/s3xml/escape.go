package s3xml

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

func appendEscaped(dst []byte, text string) []byte {
	plain := 0
	for i := range len(text) {
		c := text[i]
		if c >= ' ' && c != '&' && c != '<' && c != '>' {
			continue
		}
		dst, plain = append(dst, text[plain:i]...), i+1
		switch c {
		case '&':
			dst = append(dst, "&amp;"...)
		case '<':
			dst = append(dst, "&lt;"...)
		case '>':
			dst = append(dst, "&gt;"...)
		case '\n', '\t':
			dst = append(dst, c)
		default:
			dst = append(strconv.AppendUint(append(dst, "&#x"...), uint64(c), 16), ';')
		}
	}
	return append(dst, text[plain:]...)
}

// AppendPercentEncoded appends a key as a URL would have it. A space becomes
// %20 and a plus %2B, so that decoders of paths and of queries agree.
func AppendPercentEncoded(dst []byte, key string) []byte {
	const digits = "0123456789ABCDEF"
	for i := range len(key) {
		switch c := key[i]; {
		case 'a' <= c && c <= 'z', '-' <= c && c <= '9', 'A' <= c && c <= 'Z', c == '_', c == '~':
			dst = append(dst, c)
		default:
			dst = append(dst, '%', digits[c>>4], digits[c&15])
		}
	}
	return dst
}

// Sanitize replaces what a strict parser would refuse. It is for text that
// people read, where being parsed matters more than being exact.
func Sanitize(text string) string {
	return strings.Map(func(c rune) rune {
		if c < ' ' && c != '\n' && c != '\t' && c != '\r' || c == 0xFFFE || c == 0xFFFF {
			return utf8.RuneError
		}
		return c
	}, text)
}

// unescape resolves character references and the five predefined entities.
func unescape(text string) ([]byte, error) {
	plain := make([]byte, 0, len(text))
	for {
		before, after, found := strings.Cut(text, "&")
		plain = append(plain, before...)
		if !found {
			return plain, nil
		}
		name, rest, ended := strings.Cut(after, ";")
		c, known := resolve(name)
		if !ended || !known {
			return nil, malformed("%.16q is not an entity", "&"+name)
		}
		plain, text = utf8.AppendRune(plain, c), rest
	}
}

func resolve(entity string) (rune, bool) {
	switch entity {
	case "amp":
		return '&', true
	case "lt":
		return '<', true
	case "gt":
		return '>', true
	case "quot":
		return '"', true
	case "apos":
		return '\'', true
	}
	digits, numeric := strings.CutPrefix(entity, "#")
	base := 10
	if hexadecimal, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hexadecimal, 16
	}
	code, err := strconv.ParseUint(digits, base, 31)
	return rune(code), numeric && err == nil && utf8.ValidRune(rune(code))
}
