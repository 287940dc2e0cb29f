package s3xml_test

import (
	"encoding/xml"
	"errors"
	"reflect"
	"testing"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
)

type named struct{ Name string }

type rule struct {
	named
	Days *int
}

type setting struct {
	XMLName xml.Name `xml:"Setting"`
	Kind    string   `xml:"kind,attr"`
	Status  string   `xml:",omitempty"`
	Rules   []rule   `xml:"Rule"`
	Default *rule
}

func TestDecodeStrictAcceptsWhatItHasAFieldFor(t *testing.T) {
	const text = "\uFEFF" + `<s:Setting xmlns:s="x" kind="k"><Rule><Days>1</Days><Name>a</Name></Rule>
		<!-- c --><Default/><s:Status>on</s:Status><Rule><Name>b</Name></Rule></s:Setting>`
	var got setting
	if err := s3xml.DecodeStrict([]byte(text), &got); err != nil {
		t.Fatal(err)
	}
	want := setting{got.XMLName, "k", "on", []rule{{named{"a"}, new(1)}, {named{"b"}, nil}}, &rule{}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestDecodeStrictRefusesWhatDecodePassesOver(t *testing.T) {
	for _, inner := range []string{
		"<Novel/>", "<status/>", "<Rules/>", "<kind/>", "<XMLName/>", "<named/>", "<Rule><Novel/></Rule>", "<Default><Status/></Default>",
		"<Status><Name/></Status>", "<Status>on</Status><Status>off</Status>", "<Default/><Rule/><Default/>", "<Rule><Name/><Name/></Rule>",
	} {
		text := []byte("<Setting>" + inner + "</Setting>")
		if err := s3xml.Decode(text, new(setting)); err != nil {
			t.Errorf("%s: Decode gave %v", inner, err)
		}
		if err := s3xml.DecodeStrict(text, new(setting)); !errors.Is(err, s3xml.ErrMalformed) {
			t.Errorf("%s: got %v", inner, err)
		}
	}
}

func TestDecodeStrictRefusesWhatDecodeDoes(t *testing.T) {
	for _, text := range append(malformed(), "<List/></List>") {
		if err := s3xml.DecodeStrict([]byte(text), new(list)); !errors.Is(err, s3xml.ErrMalformed) {
			t.Errorf("%.64q: got %v", text, err)
		}
	}
}
