package world

import (
	"encoding/xml"
	"fmt"
	"maps"
	"net/http"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/tests/simulation/history"
)

// idHeader is the metadata that says which value an object should have.
const idHeader = "x-amz-meta-value"

func bytesOf(value history.Value) []byte { return seeded.Bytes(value.ID, value.Size) }

func headerOf(value history.Value) map[string]string {
	return map[string]string{idHeader: fmt.Sprint(value.ID, " ", value.Size)}
}

// write makes a request that gives a key a value, and tells the model what came of it.
func (l *workload) write(gateway *server, key string, value history.Value, r request) response {
	write := l.history.BeginWrite(key, value)
	answer := l.client.do(gateway, r)
	switch {
	case answer.ok():
		write.Acknowledged()
	case answer.refused():
		l.must(write.Refused(), r.name)
	}
	return answer
}

func (l *workload) put(gateway *server, key string, value history.Value, options map[string]string) error {
	header := headerOf(value)
	maps.Copy(header, options)
	answer := l.write(gateway, key, value, request{name: "PutObject", method: http.MethodPut, target: key, header: header, body: bytesOf(value)})
	if answer.ok() {
		l.etags.Store(value, answer.header.Get("ETag"))
	}
	return answer.failure()
}

func (l *workload) remove(gateway *server, key string) error {
	return l.write(gateway, key, history.Value{}, request{name: "DeleteObject", method: http.MethodDelete, target: key}).failure()
}

// putVersion adds a version. One that gets no answer has no id to ask for, and is found only when the bucket is emptied.
func (l *workload) putVersion(gateway *server, key string, value history.Value) {
	record := l.history.BeginCreate(value)
	answer := l.client.do(gateway, request{name: "PutObject", method: http.MethodPut, target: key, header: headerOf(value), body: bytesOf(value)})
	if answer.ok() {
		l.etags.Store(value, answer.header.Get("ETag"))
		record(key + "?versionId=" + answer.header.Get("x-amz-version-id"))
	}
}

// copy makes two names share a blob. Its condition makes sure of which value is copied.
func (l *workload) copy(gateway *server, from, to string) {
	value := l.history.Likely(from)
	if etag, known := l.etags.Load(value); known && from != to {
		header := map[string]string{"x-amz-copy-source": from, "x-amz-copy-source-if-match": etag.(string)}
		l.write(gateway, to, value, request{name: "CopyObject", method: http.MethodPut, target: to, header: header})
	}
}

// putInParts leaves its upload unfinished if a step fails.
func (l *workload) putInParts(gateway *server, key string, value history.Value) {
	const minPartBytes = 5 << 20
	var created struct {
		UploadID string `xml:"UploadId"`
	}
	answer := l.client.do(gateway, request{name: "CreateMultipartUpload", method: http.MethodPost, target: key + "?uploads", header: headerOf(value)})
	if !answer.ok() {
		return
	}
	l.must(xml.Unmarshal(answer.body, &created), "CreateMultipartUpload")
	upload, parts := key+"?uploadId="+created.UploadID, ""
	for number, data := 1, bytesOf(value); len(data) > 0; number++ {
		part := data[:min(len(data), minPartBytes)]
		answer := l.client.do(gateway, request{name: "UploadPart", method: http.MethodPut, target: fmt.Sprint(upload, "&partNumber=", number), body: part})
		if !answer.ok() {
			return
		}
		parts += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", number, answer.header.Get("ETag"))
		data = data[len(part):]
	}
	l.write(gateway, key, value, request{
		name: "CompleteMultipartUpload", method: http.MethodPost, target: upload, body: []byte("<CompleteMultipartUpload>" + parts + "</CompleteMultipartUpload>"),
	})
}
