package gateway_test

import (
	"fmt"
	"sync"
	"testing"
)

func TestACopyOntoItselfUndoesNoAcknowledgedWrite(t *testing.T) {
	f := start(t)
	for round := range 60 {
		path := fmt.Sprint("/photos/", round)
		f.do("PUT", path, "old").is(200)
		headers := []string{"X-Amz-Copy-Source: " + path, "X-Amz-Metadata-Directive: REPLACE"}
		if round%3 == 0 {
			headers = append(headers, "X-Amz-Checksum-Algorithm: SHA1")
		}
		var rivals sync.WaitGroup
		for range 3 {
			rivals.Go(func() { f.do("PUT", path, "", headers...) })
		}
		if round%2 == 0 {
			f.do("PUT", path, "new").is(200)
		} else {
			f.do("DELETE", path, "").is(204)
		}
		rivals.Wait()
		if f.do("GET", path, "").body == "old" {
			t.Fatalf("round %d: the old object is back", round)
		}
	}
}

func TestFramingIsNeverStoredAsData(t *testing.T) {
	f := start(t)
	f.do("PUT", "/photos/key", "5\r\nhello\r\n0\r\n\r\n", "Content-Encoding: aws-chunked", "X-Amz-Decoded-Content-Length: 5").is(400)
}
