package gateway_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
)

func TestConditionalReadsAndCopies(t *testing.T) {
	f := start(t)
	etag := f.put("key", "body", "Cache-Control: no-cache")
	exact := f.get("key").header.Get("Last-Modified")
	modified, err := http.ParseTime(exact)
	check(t, err)
	before := modified.Add(-time.Second).Format(http.TimeFormat)
	for _, row := range []struct {
		status  int
		headers []string
	}{
		{200, []string{"If-Match: " + etag}},
		{200, []string{"If-Match: " + strings.Trim(etag, `"`)}},
		{200, []string{`If-Match: "other", ` + etag}},
		{200, []string{`If-Match: "other"`, "If-Match: " + etag}},
		{200, []string{"If-Match: *"}},
		{412, []string{`If-Match: "other"`}},
		{412, []string{"If-Match: W/" + etag}},
		{304, []string{"If-None-Match: " + etag}},
		{304, []string{"If-None-Match: W/" + etag}},
		{200, []string{`If-None-Match: "other"`}},
		{304, []string{"If-Modified-Since: " + exact}},
		{200, []string{"If-Modified-Since: " + before}},
		{200, []string{"If-Modified-Since: yesterday"}},
		{200, []string{"If-Unmodified-Since: " + exact}},
		{412, []string{"If-Unmodified-Since: " + before}},
		{200, []string{"If-Match: " + etag, "If-Unmodified-Since: " + before}},
		{304, []string{"If-None-Match: " + etag, "If-Modified-Since: " + before}},
		{200, []string{`If-None-Match: "other"`, "If-Modified-Since: " + exact}},
	} {
		f.get("key", row.headers...).is(row.status)
		f.do("HEAD", "/photos/key", "", row.headers...).is(row.status)
		source := []string{"x-amz-copy-source: photos/key"}
		for _, header := range row.headers {
			source = append(source, "x-amz-copy-source-"+header)
		}
		if copied := f.do("PUT", "/photos/copy", "", source...); row.status == 200 {
			copied.is(200)
		} else {
			copied.fails(412, "PreconditionFailed")
		}
	}
	f.get("key", "If-None-Match: *", "Range: bytes=9-").is(304).has("ETag: "+etag, "Cache-Control: no-cache")
	for validator, want := range map[string]string{etag: "dy", exact: "dy", `"other"`: "body", before: "body"} {
		f.get("key", "Range: bytes=2-", "If-Range: "+validator).holds(want)
	}
}

func TestConditionalWrites(t *testing.T) {
	f := start(t)
	f.put("source", "new")
	for key, write := range map[string]func(key, condition string) reply{
		"put": func(key, condition string) reply { return f.do("PUT", "/photos/"+key, "new", condition) },
		"copy": func(key, condition string) reply {
			return f.do("PUT", "/photos/"+key, "", "x-amz-copy-source: photos/source", condition)
		},
		"rehash": func(key, condition string) reply {
			return f.do("PUT", "/photos/"+key, "", "x-amz-copy-source: photos/source", "x-amz-checksum-algorithm: SHA1", condition)
		},
		"complete": func(key, condition string) reply { return f.upload(key).add(1, "new").complete(condition) },
	} {
		write(key, "If-Match: *").fails(404, "NoSuchKey")
		write(key, "If-None-Match: *").is(200)
		old := f.put(key, "old")
		write(key, "If-None-Match: *").fails(412, "PreconditionFailed")
		write(key, `If-Match: "other"`).fails(412, "PreconditionFailed")
		f.get(key).holds("old")
		write(key, "If-Match: "+old).is(200)
		f.get(key).holds("new")
	}
}

func TestConditionIsDecidedWhenTheWriteCommits(t *testing.T) {
	f := start(t)
	w := f.begin("PUT", "/photos/key", 4, "If-None-Match: *", "Expect: 100-continue")
	w.reply().is(100)
	f.put("key", "first")
	w.write("late").reply().fails(412, "PreconditionFailed")
	f.get("key").holds("first")
}

func TestMinioGoConditionHoldsForAMultipartUpload(t *testing.T) {
	f := start(t)
	options := minio.PutObjectOptions{PartSize: 5 * mebibyte}
	options.SetMatchETagExcept("*")
	for _, want := range []string{"", "PreconditionFailed"} {
		_, err := f.minio(false).PutObject(t.Context(), bucket, "key", strings.NewReader(noise(3, 6*mebibyte)), 6*mebibyte, options)
		equal(t, "code", minio.ToErrorResponse(err).Code, want)
	}

	// It states the condition only when it begins, and the key may change after that.
	for _, condition := range []string{"If-None-Match: *", "If-Match: " + etagOf("first")} {
		f.do("DELETE", "/photos/key", "").is(204)
		if strings.HasPrefix(condition, "If-Match") {
			f.put("key", "first")
		}
		u := f.upload("key", condition).add(1, "late")
		f.put("key", "second")
		u.complete().fails(412, "PreconditionFailed")
	}
}

func TestRacingCreatesThroughTwoGatewaysHaveOneWinner(t *testing.T) {
	f := start(t)
	gateways := []*fixture{f, serve(t, f.node, setup{})}
	for round := range 5 {
		key := fmt.Sprint("lock-", round)
		replies := make([]reply, 8)
		var racers sync.WaitGroup
		for i := range replies {
			racers.Go(func() { replies[i] = gateways[i%2].do("PUT", "/photos/"+key, noise(byte(i), 2000), "If-None-Match: *") })
		}
		racers.Wait()
		winners := 0
		for i, r := range replies {
			if r.status == 200 {
				winners++
				f.get(key).holds(noise(byte(i), 2000))
			} else {
				r.fails(412, "PreconditionFailed")
			}
		}
		equal(t, "winners", winners, 1)
	}
}

func TestConditionalDeletes(t *testing.T) {
	f := start(t)
	for _, condition := range []string{`If-Match: "other"`, "x-amz-if-match-size: 5", "x-amz-if-match-last-modified-time: Sat, 01 Jan 2000 00:00:00 GMT"} {
		etag := f.put("key", "body")
		f.do("DELETE", "/photos/key", "", condition).fails(412, "PreconditionFailed")
		modified := f.get("key").is(200).header.Get("Last-Modified")
		f.do("DELETE", "/photos/key", "", "If-Match: "+etag, "x-amz-if-match-size: 4", "x-amz-if-match-last-modified-time: "+modified).is(204)
		f.get("key").is(404)
	}
	f.do("DELETE", "/photos/key", "", "If-Match: *").fails(404, "NoSuchKey")
	f.do("DELETE", "/photos/key", "", "x-amz-if-match-size: 4").is(204)
	f.do("DELETE", "/photos/key", "", "x-amz-if-match-size: big").fails(400, "InvalidArgument")
}
