package auth

import "bytes"

// standardJSON rewrites the dialect of form policies as JSON. S3's reference
// lists the escapes \$ and \v, and its examples end lists with a comma.
func standardJSON(document []byte) []byte {
	out := make([]byte, 0, len(document))
	inString := false
	for i := 0; i < len(document); i++ {
		switch c := document[i]; {
		case inString && c == '\\' && i+1 < len(document):
			i++
			out = appendJSONEscape(out, document[i])
		case !inString && c == ',' && isTrailingComma(document[:i], document[i+1:]):
		default:
			inString = inString != (c == '"')
			out = append(out, c)
		}
	}
	return out
}

func appendJSONEscape(dst []byte, c byte) []byte {
	switch c {
	case '$':
		return append(dst, '$')
	case 'v':
		return append(dst, `\u000b`...)
	}
	return append(dst, '\\', c)
}

func isTrailingComma(before, after []byte) bool {
	const space = " \t\r\n"
	before, after = bytes.TrimRight(before, space), bytes.TrimLeft(after, space)
	opens := bytes.HasSuffix(before, []byte("[")) || bytes.HasSuffix(before, []byte("{"))
	return !opens && (bytes.HasPrefix(after, []byte("]")) || bytes.HasPrefix(after, []byte("}")))
}
