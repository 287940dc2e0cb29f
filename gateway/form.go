package gateway

import (
	"cmp"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/http"
	"os"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A form is a browser's upload whose fields have been read and verified, and whose file has not.
type form struct {
	*auth.Form
	file io.Reader
}

// formBoundary returns "" unless the request is a form.
func (c *call) formBoundary() string {
	if c.raw.Method != http.MethodPost || c.target.level() != bucketLevel || c.raw.URL.RawQuery != "" {
		return ""
	}
	kind, parameters, _ := mime.ParseMediaType(c.raw.Header.Get("Content-Type"))
	if kind != "multipart/form-data" {
		return ""
	}
	return parameters["boundary"]
}

// verifyForm makes the form's fields the call's headers, and its key the call's target.
func (s *Server) verifyForm(c *call, boundary string) error {
	meter := &meteredBody{ReadCloser: c.raw.Body, call: c, cost: formCost}
	body := &io.LimitedReader{R: meter, N: maxFormFieldBytes}
	fields, file, err := readFields(multipart.NewReader(body, boundary))
	if err != nil && body.N == 0 {
		return formTooLarge.errorf("The fields before the file may have %d bytes.", maxFormFieldBytes)
	} else if err != nil {
		return cmp.Or(meter.err, err)
	}
	body.N, meter.cost = math.MaxInt64, 0
	if len(fields["Key"]) != 1 || fields.Get("Key") == "" {
		return invalidArgument.errorf("A form needs one field named key, before its file.")
	}
	if strings.Count(fields.Get("Key"), "${filename}")*len(fileName(file)) > catalog.MaxKeyBytes {
		return catalog.ErrKeyTooLong // Checked before the key is built, since it could be a thousand times the form's size.
	}
	fields.Set("Key", strings.ReplaceAll(fields.Get("Key"), "${filename}", fileName(file)))
	for name, values := range c.raw.Header {
		if headerGroups[name]&(lockGroup|encryptionGroup|customerKeyGroup) != 0 && values[0] != fields.Get(name) {
			return invalidArgument.errorf("A form must have %s as a field, and not as a header.", strings.ToLower(name))
		}
	}
	verified, err := s.verifier.VerifyForm(c.ctx, c.target.bucket, fields)
	if err != nil {
		return err
	}
	if acl := verified.Header["Acl"]; acl != nil {
		verified.Header[cannedHeader] = acl
	}
	c.Request, c.form, c.target.key = verified.Request, &form{verified, file}, fields.Get("Key")
	return nil
}

func readFields(parts *multipart.Reader) (http.Header, *multipart.Part, error) {
	for fields := (http.Header{}); ; {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A wrapped one means that the body was cut off.
			return nil, nil, invalidArgument.errorf("A form needs a field named file.")
		} else if err != nil {
			return nil, nil, formFailure(err)
		}
		name := http.CanonicalHeaderKey(part.FormName())
		if name == "File" {
			return fields, part, nil
		}
		value, err := io.ReadAll(part)
		if err != nil {
			return nil, nil, formFailure(err)
		}
		becomesHeader := isStandardHeader(name) || strings.HasPrefix(name, "X-Amz-") || strings.Contains(strings.ToLower(name), "redirect")
		if !httpguts.ValidHeaderFieldName(name) || becomesHeader && !httpguts.ValidHeaderFieldValue(string(value)) {
			return nil, nil, invalidArgument.errorf("The field %.64q must have a name and a value that a header could have.", part.FormName())
		}
		fields[name] = append(fields[name], string(value))
	}
}

// fileName leaves out the directories that old browsers send.
func fileName(file *multipart.Part) string {
	name := file.FileName()
	return name[strings.LastIndexByte(name, '\\')+1:]
}

// formFailure does not wrap err: a reader of the file could mistake a wrapped io.EOF for the file's end.
func formFailure(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return requestTimeout.errorf("The body stalled.")
	}
	return malformedForm.errorf("The body is not well-formed multipart/form-data: %.128q.", err.Error())
}
