package gateway_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"strconv"
	"testing"

	"github.com/flatstore/flatstore/internal/identity/accounts"
)

// replay sends one signed request again and again, from a client that allocates
// nothing, so that the figures are the server's.
func replay(b *testing.B, f *fixture, method, path, body string) {
	var request bytes.Buffer
	check(b, f.sign(f.request(method, path, body, unsignedPayload)).Write(&request))
	conn, err := net.Dial("tcp", f.address)
	check(b, err)
	defer conn.Close()
	reader := bufio.NewReaderSize(conn, 256<<10)
	b.ReportAllocs()
	for b.Loop() {
		_, err := conn.Write(request.Bytes())
		if err == nil {
			err = skipResponse(reader, method != "HEAD")
		}
		if err != nil {
			b.Fatal(err)
		}
	}
}

func skipResponse(reader *bufio.Reader, hasBody bool) error {
	line, err := reader.ReadSlice('\n')
	if err == nil && !bytes.HasPrefix(line, []byte("HTTP/1.1 200")) {
		return fmt.Errorf("got %q", line)
	}
	length := 0
	for err == nil && len(line) > len("\r\n") {
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok && hasBody {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(digits)))
		}
		line, err = reader.ReadSlice('\n')
	}
	if err == nil {
		_, err = reader.Discard(length)
	}
	return err
}

func BenchmarkGateway(b *testing.B) {
	f := startWith(b, setup{})
	f.put("small", noise(1, 4<<10))
	f.fill(1000)
	b.Run("head", func(b *testing.B) { replay(b, f, "HEAD", "/photos/small", "") })
	b.Run("get-4k", func(b *testing.B) { replay(b, f, "GET", "/photos/small", "") })
	b.Run("put-4k", func(b *testing.B) { replay(b, f, "PUT", "/photos/written", noise(2, 4<<10)) })
	b.Run("list-1000", func(b *testing.B) { replay(b, f, "GET", "/photos?list-type=2&prefix=many%2F", "") })

	// These pass through a key's policy, and a bucket's policy that has a condition.
	f.account("bob")
	f.setPolicy(allow("bob", "GetObject PutObject", "*", when("StringEquals", "aws:username", "bob")))
	limited := f.issue("bob", accounts.Limits{Bucket: bucket})
	b.Run("get-4k-by-policy", func(b *testing.B) { replay(b, limited, "GET", "/photos/small", "") })
	b.Run("put-4k-by-policy", func(b *testing.B) { replay(b, limited, "PUT", "/photos/written", noise(2, 4<<10)) })
}
