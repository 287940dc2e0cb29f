package gateway_test

import (
	"fmt"
	"strings"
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
		if rivals.Wait(); f.do("GET", path, "").body == "old" {
			t.Fatalf("round %d: the old object is back", round)
		}
	}
}

func TestFramingIsNeverStoredAsData(t *testing.T) {
	f := start(t)
	f.do("PUT", "/photos/key", "5\r\nhello\r\n0\r\n\r\n", "Content-Encoding: aws-chunked", "X-Amz-Decoded-Content-Length: 5").is(400)
}

func TestLargeDocumentsShareABudget(t *testing.T) {
	const size = 8 << 20
	f := start(t)
	// More than a socket buffers, so each has been admitted once it is written.
	most := strings.Repeat(" ", size-1)
	var held []*wire
	for range 4 {
		held = append(held, f.begin("POST", "/photos?delete", size, contentMD5("x")).write(most))
	}
	if code := f.begin("POST", "/photos?delete", size, contentMD5("x")).reply().one("Code"); code != "SlowDown" {
		t.Errorf("the fifth got %s", code)
	}
	for _, w := range held {
		w.write(" ").reply().is(400)
	}
}
