package s3client

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
)

// serve returns a client of a handler, and the count of the requests that reach it.
func serve(t *testing.T, handler http.HandlerFunc) (*Client, *atomic.Int64) {
	t.Helper()
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		handler(w, r)
	}))
	t.Cleanup(server.Close)
	transport, err := NewTransport(nil, 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(transport.CloseIdleConnections)
	address := &url.URL{Scheme: "http", Host: server.Listener.Addr().String()}
	endpoint := Endpoint{URL: address, AccessKey: "access", SecretKey: "secret", Region: "here"}
	return &Client{Endpoint: endpoint, Name: "source", Transport: transport}, &requests
}

func TestARequestIsSignedAndArrivesUnchanged(t *testing.T) {
	c, _ := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		got := fmt.Sprintf("%s %s %s %s", r.Method, r.RequestURI, r.Header.Get("Content-MD5"), body)
		if want := "PUT /b/a/../%20%2B?tagging= kAFQmDzST7DWlj99KOF/cg== abc"; got != want || err != nil {
			t.Errorf("got %q and %v, want %q", got, err, want)
		}
		if signature := r.Header.Get("Authorization"); !strings.Contains(signature, "Credential=access/") || !strings.Contains(signature, "/here/s3/") {
			t.Errorf("signed as %q", signature)
		}
	})
	put := Subresource("b", "tagging")
	put.Key = "a/../ +"
	if err := c.PutDocument(t.Context(), put, []byte("abc")); err != nil {
		t.Fatal(err)
	}
}

func TestAnErrorSaysWhatTheServerAnswered(t *testing.T) {
	c, _ := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Amz-Delete-Marker", "true")
		w.Header().Set("X-Amz-Bucket-Region", "there")
		w.WriteHeader(http.StatusNotFound)
		fmt.Fprint(w, "<Error><Code>NoSuchKey</Code><Message>gone</Message></Error>")
	})
	_, err := c.Do(t.Context(), Request{Bucket: "b", Key: "k"})
	want := ResponseError{Server: "source", Status: 404, Code: "NoSuchKey", Message: "gone", Region: "there", DeleteMarker: true}
	if ResponseOf(err) != want || err.Error() != `the source answered 404 NoSuchKey "gone"` {
		t.Fatalf("%+v: %v", ResponseOf(err), err)
	}
	if err := c.ReadXMLIfAny(t.Context(), Subresource("b", "cors"), new(struct{})); err != nil {
		t.Fatalf("an absent document: %v", err)
	}
}

func TestAnAnswerThatIsNotXMLIsNotS3(t *testing.T) {
	c, _ := serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "Welcome") })
	if err := c.ReadXML(t.Context(), Request{}, new(struct{})); !errors.Is(err, ErrNotS3) {
		t.Fatal(err)
	}
}

func TestDoNeverRepeatsARequestWhoseAnswerWasLost(t *testing.T) {
	c, requests := serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	_, err := c.Do(t.Context(), Request{Method: http.MethodDelete, Bucket: "b", Key: "k"})
	if _, broken := errors.AsType[*ConnectionError](err); !broken || requests.Load() != 1 {
		t.Fatalf("%d requests: %v", requests.Load(), err)
	}
}

func TestRetriesAreBoundedAndOnlyForTransientErrors(t *testing.T) {
	for status, want := range map[int]int64{503: MaxAttempts, 429: MaxAttempts, 403: 1, 507: 1, 301: 1} {
		c, requests := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(status)
		})
		err := c.Retry(t.Context(), func() error {
			_, err := c.DoWithRetries(t.Context(), Request{Bucket: "bucket"})
			return err
		})
		if StatusOf(err) != status || requests.Load() != want {
			t.Errorf("%d: %d requests, want %d: %v", status, requests.Load(), want, err)
		}
	}
}
