package world

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/tests/simulation/history"
)

// get returns an error if the key could not be read. A wrong answer ends the run.
func (l *workload) get(gateway *server, key string) error {
	return l.read(gateway, request{name: "GetObject", method: http.MethodGet, target: key}, func(data []byte) []byte { return data })
}

// getRange asks for the end of an object, which any size has.
func (l *workload) getRange(gateway *server, key string, d dice) {
	length := 1 + d.IntN(100<<10)
	r := request{name: "GetObject, a range", method: http.MethodGet, target: key, header: map[string]string{"Range": fmt.Sprint("bytes=-", length)}}
	_ = l.read(gateway, r, func(data []byte) []byte { return data[max(0, len(data)-length):] })
}

func (l *workload) read(gateway *server, r request, part func([]byte) []byte) error {
	read := l.history.BeginRead()
	answer := l.client.do(gateway, r)
	switch {
	case answer.status == http.StatusNotFound:
		l.must(read.Saw(r.target, history.Value{}), "a lost object or a stale answer")
		return nil
	case answer.status/100 == 2:
		var value history.Value
		_, err := fmt.Sscan(answer.header.Get(idHeader), &value.ID, &value.Size)
		l.must(err, "the metadata of "+r.target)
		l.must(read.Saw(r.target, value), "a stale answer")
		// A response that is cut off must be right as far as it goes.
		if want := part(bytesOf(value)); !bytes.HasPrefix(want, answer.body) || answer.err == nil && len(answer.body) != len(want) {
			l.failf("%s: %d bytes arrived that are not those of %v", r.target, len(answer.body), value)
		}
	}
	return answer.failure()
}

// list compares all the keys under a prefix with the model. They fit in one page.
func (l *workload) list(gateway *server, prefix string) error {
	bucket := bucketOf(prefix) + "/"
	read := l.history.BeginRead()
	answer := l.client.do(gateway, request{name: "ListObjectsV2", method: http.MethodGet, target: bucket + "?list-type=2&prefix=" + prefix[len(bucket):]})
	if !answer.ok() {
		return answer.failure()
	}
	var page struct {
		Contents []struct {
			Key  string
			Size int
		}
	}
	l.must(xml.Unmarshal(answer.body, &page), "ListObjectsV2")
	listed := map[string]bool{}
	for _, object := range page.Contents {
		listed[bucket+object.Key] = true
		l.must(read.SawSize(bucket+object.Key, object.Size), "a stale listing")
	}
	for _, key := range l.history.Keys() {
		if strings.HasPrefix(key, prefix) && !listed[key] {
			l.must(read.Saw(key, history.Value{}), "a listing that lacks an object")
		}
	}
	return nil
}

// holdings returns the target that deletes each version and each unfinished upload in a bucket.
func (l *workload) holdings(gateway *server, bucket string) (targets []string, err error) {
	for _, query := range []string{"?versions", "?uploads"} {
		answer := l.client.do(gateway, request{name: "List " + query[1:], method: http.MethodGet, target: bucket + query})
		if !answer.ok() {
			return nil, answer.failure()
		}
		var page struct {
			Versions []struct {
				Key     string
				Version string `xml:"VersionId"`
			} `xml:"Version"`
			Uploads []struct {
				Key    string
				Upload string `xml:"UploadId"`
			} `xml:"Upload"`
		}
		l.must(xml.Unmarshal(answer.body, &page), "listing "+query)
		for _, version := range page.Versions {
			targets = append(targets, targetOf(bucket, version.Key, version.Version, ""))
		}
		for _, upload := range page.Uploads {
			targets = append(targets, targetOf(bucket, upload.Key, "", upload.Upload))
		}
	}
	return targets, nil
}

func targetOf(bucket, key, version, upload string) string {
	switch target := bucket + "/" + key; {
	case upload != "":
		return target + "?uploadId=" + upload
	case version != "" && version != "null":
		return target + "?versionId=" + version
	default:
		return target
	}
}
