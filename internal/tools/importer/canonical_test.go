package importer

import "testing"

func TestSettingsAreComparedByMeaning(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`<C xmlns="x"> <A>1</A><B>2</B> </C>`, `<C><B>2</B><A>1</A><On>false</On></C>`, true},
		{`<C><Rule><ID>given</ID><Date>2030-01-01T00:00:00.000Z</Date></Rule></C>`, `<C><Rule><Date>2030-01-01T00:00:00Z</Date></Rule></C>`, true},
		{`<C><R><A>1</A><B>2</B></R><R><A>2</A><B>1</B></R></C>`, `<C><R><A>1</A><B>1</B></R><R><A>2</A><B>2</B></R></C>`, false},
		{`{"Action": ["a", "b"], "Effect": "Allow"}`, `{"Effect":"Allow","Action":["b","a"]}`, true},
		{`{"Effect": "Allow"}`, `{"Effect": "Deny"}`, false},
		{`<Tagging><TagSet/></Tagging>`, ``, true},
		{`<ListBucketResult><Name>b</Name></ListBucketResult>`, ``, true},
	} {
		if same := canonicalSetting([]byte(c.a)) == canonicalSetting([]byte(c.b)); same != c.same {
			t.Errorf("%s and %s: same is %t", c.a, c.b, same)
		}
	}
}
