package resize

import (
	"encoding/xml"
	"fmt"
	"slices"
)

// maxSizes bounds how many results can be asked of one original.
const maxSizes = 32

// A Configuration is a bucket's. It is stored as S3's clients send and get it.
type Configuration struct {
	XMLName xml.Name `xml:"ResizeConfiguration"`
	// Sizes are the only ones that may be asked for.
	Sizes []Size `xml:"Size"`
}

// Encode returns the document to store. An error says what is wrong with the sizes.
func (c Configuration) Encode() ([]byte, error) {
	if count := len(c.Sizes); count == 0 || count > maxSizes {
		return nil, fmt.Errorf("there must be from 1 to %d sizes, and there are %d", maxSizes, count)
	}
	for i, size := range c.Sizes {
		if err := size.check(); err != nil {
			return nil, err
		}
		if slices.Contains(c.Sizes[:i], size) {
			return nil, fmt.Errorf("the size %s is listed twice", size)
		}
	}
	text, err := xml.Marshal(c)
	return append([]byte(xml.Header), text...), err
}

// ParseConfiguration reads what Encode wrote.
func ParseConfiguration(text []byte) (*Configuration, error) {
	parsed := new(Configuration)
	return parsed, xml.Unmarshal(text, parsed)
}
