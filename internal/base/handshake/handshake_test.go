package handshake

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
)

// Released programs expect these bytes. The proofs were computed with Python's hashlib and hmac.
const (
	diallerProof  = "f9c05b7a9fc9180783c74746da8dc8e01157e9bfd9a7df4961ddf952800dc709"
	listenerProof = "9599f92be1e7a8e09968547fc33d28f82ffd7086202c054217da665be1e8319a"
)

func TestEachEndSendsAndAcceptsOnlyTheRightProof(t *testing.T) {
	master, err := NewKey("secret", "salt")
	if err != nil {
		t.Fatal(err)
	}
	key, zeros := master.Derive("use"), strings.Repeat("00", ProofBytes)
	for name, c := range map[string]struct {
		prove                      func(io.ReadWriter, string, []byte) error
		transcript, received, sent string
		want                       error
	}{
		"dialler":                {key.ProveAsDialler, "transcript", listenerProof, diallerProof, nil},
		"listener":               {key.ProveAsListener, "transcript", diallerProof, listenerProof, nil},
		"the dialler is refused": {key.ProveAsDialler, "transcript", zeros, diallerProof, base.ErrWrongSecret},
		"a reflected proof":      {key.ProveAsDialler, "transcript", diallerProof, diallerProof, base.ErrWrongSecret},
		"a replayed proof":       {key.ProveAsListener, "another", diallerProof, zeros, base.ErrWrongSecret},
		"another key":            {master.ProveAsListener, "transcript", diallerProof, zeros, base.ErrWrongSecret},
		"half a proof":           {key.ProveAsListener, "transcript", diallerProof[:ProofBytes], zeros, io.ErrUnexpectedEOF},
	} {
		var sent bytes.Buffer
		conn := struct {
			io.Reader
			io.Writer
		}{hex.NewDecoder(strings.NewReader(c.received)), hex.NewEncoder(&sent)}
		if err := c.prove(conn, "label", []byte(c.transcript)); !errors.Is(err, c.want) || sent.String() != c.sent {
			t.Errorf("%s: sent %s and returned %v", name, &sent, err)
		}
	}
}
