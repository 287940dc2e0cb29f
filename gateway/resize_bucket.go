package gateway

import (
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/resize"
)

func (s *Server) putBucketResize(c *call) error {
	var request resize.Configuration
	if err := c.readSetting(&request); err != nil {
		return err
	}
	text, err := request.Encode()
	if err != nil {
		return invalidArgument.errorf("The configuration is not valid: %v.", err)
	}
	return s.storeDocument(c, catalog.ResizeDocument, text, http.StatusOK)
}

func resizeParameters() [4]string { return [...]string{"width", "height", "fit", "format"} }

// mayResizeBy reports whether the meaning of a parameter depends on the bucket.
func (r *route) mayResizeBy(name string) bool {
	names := resizeParameters()
	return r.resizes && slices.Contains(names[:], name)
}

// chooseResize finds out, once the bucket is known, whether the call is for a resized
// image. In a bucket that has not turned that on, its parameters are like any unknown ones.
func (c *call) chooseResize() (err error) {
	if !c.route.resizes || len(c.Query) == 0 {
		return nil
	}
	for _, name := range resizeParameters() {
		if !c.Query.Has(name) {
			continue
		}
		if c.resizing == nil {
			c.resizing, err = parsedDocument(c.ctx, c.server, c.bucket, catalog.ResizeDocument, resize.ParseConfiguration)
		}
		if err == nil && c.resizing == nil {
			err = c.route.filterParameter(c, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// resizeSpec returns the size, fit and format that the call asks for. Its errors
// list the bucket's sizes, so call it only after authorisation.
func (c *call) resizeSpec() (spec resize.Spec, err error) {
	for _, name := range resizeParameters() {
		if len(c.Query[name]) > 1 {
			return spec, invalidArgument.errorf("The parameter %s is given more than once.", name)
		}
	}
	if c.Query.Has("partNumber") {
		return spec, invalidRequest.errorf("A resized image has no parts, so the request cannot have a partNumber.")
	}
	spec.Size, err = resize.ParseSize(c.Query.Get("width") + "x" + c.Query.Get("height"))
	if err != nil || !slices.Contains(c.resizing.Sizes, spec.Size) {
		return spec, invalidArgument.errorf("The width and height must be one of the bucket's sizes, %v, and are %.64q and %.64q.",
			c.resizing.Sizes, c.Query.Get("width"), c.Query.Get("height"))
	}
	if spec.Fit, err = oneOf(c, "fit", resize.Contain, resize.Contain, resize.Cover, resize.Fill); err != nil {
		return spec, err
	}
	spec.Format, err = oneOf(c, "format", "", resize.JPEG, resize.PNG)
	return spec, err
}

// oneOf returns a parameter that must be among the choices.
func oneOf[Choice ~string](c *call, name string, fallback Choice, choices ...Choice) (Choice, error) {
	if !c.Query.Has(name) {
		return fallback, nil
	}
	if value := Choice(c.Query.Get(name)); slices.Contains(choices, value) {
		return value, nil
	}
	return "", badArgument(name, c.Query.Get(name), "must be one of %v", choices)
}
