package gateway_test

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// longPrefix makes keys of 1,000 bytes, and a page of 6 MB, which no socket's buffers take.
func longPrefix() string { return strings.Repeat("\x1f", 992) }

// cramped is a gateway with the memory for one full page. Clients that fall behind get so much grace.
func cramped(wait, grace time.Duration) setup {
	return setup{gateway: gateway.Config{DocumentBytes: 5 * mebibyte}, tune: func(s *gateway.Server) { s.SetAdmission(wait, grace) }}
}

// unread returns once a response has begun, and reads no more of it.
func (f *fixture) unread(path string) *rawConn {
	f.Helper()
	w := f.begin("GET", path, 0)
	_, err := w.reader.Peek(1)
	check(f, err)
	return w
}

func (f *fixture) awaitHeld(what string, wanted func(held int) bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !wanted(f.server.HeldBytes()); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("%d bytes are held, want %s", f.server.HeldBytes(), what)
		}
	}
}

func (f *fixture) awaitNothingHeld() {
	f.Helper()
	f.awaitHeld("none", func(held int) bool { return held == 0 })
}

func TestUnreadListingsHoldTheirKeysAndMakeRoomForThoseThatAreRead(t *testing.T) {
	f := startWith(t, cramped(time.Minute, time.Second))
	for _, key := range f.fillUnder(longPrefix(), 1000) {
		check(t, f.node.Catalog.CreateUpload(t.Context(), f.bucket(), &catalog.Upload{Key: key}))
	}
	for _, path := range []string{"/photos", "/photos?list-type=2", "/photos?versions", "/photos?uploads"} {
		stalled := f.unread(path)
		if held := f.server.HeldBytes(); held < mebibyte || held > 5*mebibyte/2 {
			t.Errorf("%s: an unread page of 1 MB of keys holds %d bytes", path, held)
		}
		page := f.do("GET", path, "").is(200)
		equal(t, path+": keys", strings.Count(page.body, "<Key>"), 1000)
		equal(t, path+": the client that did not read got it all", len(stalled.rest()) > len(page.body), false)
		f.awaitNothingHeld()
	}
}

func TestListingThatFindsNoMemoryIsShortAndGoesOn(t *testing.T) {
	f := startWith(t, cramped(time.Millisecond, time.Hour))
	f.fillUnder(longPrefix(), 1000)
	keys := f.fill(40)
	slow := f.unread("/photos")

	first := f.do("GET", "/photos?list-type=2&prefix=many/", "").is(200).lists("IsTruncated", "true").lists("MaxKeys", "1000")
	listed := first.all("Key")
	for token := first.one("NextContinuationToken"); token != ""; {
		page := f.do("GET", "/photos?list-type=2&prefix=many/&continuation-token="+token, "").is(200)
		listed, token = append(listed, page.all("Key")...), page.one("NextContinuationToken")
	}
	equal(t, "the pages have every key", slices.Equal(listed, keys), true)
	equal(t, "keys for the client within its grace", strings.Count(slow.reply().is(200).body, "<Key>"), 1000)
}

func TestLargeDocumentsShareABudgetAsTheyArrive(t *testing.T) {
	f := startWith(t, cramped(time.Millisecond, time.Hour))
	for range 20 {
		w := f.begin("POST", "/photos?delete", 8*mebibyte, contentMD5(""), "Expect: 100-continue")
		w.reply().is(100)
		w.write("<Delete>")
	}
	equal(t, "bytes held for what was only declared", f.server.HeldBytes(), 0)
	batch := deletionOf(slices.Repeat([]string{strings.Repeat("k", 1000)}, 200)...)
	equal(t, "deleted", len(f.deleteBatch(batch).is(200).all("Key")), 200)

	holder := f.begin("POST", "/photos?delete", 3*mebibyte+1, contentMD5("")).write(strings.Repeat(" ", 3*mebibyte))
	f.awaitHeld("all", func(held int) bool { return held == 5*mebibyte })
	f.begin("POST", "/photos?delete", int64(len(batch)), contentMD5(batch)).write(batch).reply().fails(503, "SlowDown")
	f.anonymous().begin("POST", "/photos", mebibyte, formType).write(formHead("", "x-ignore-a", strings.Repeat("a", 60_000))).reply().fails(503, "SlowDown")
	f.deleteBatch(deletionOf("small")).is(200)
	holder.write(" ").reply().fails(400, "BadDigest")
	f.awaitNothingHeld()
}

func TestStalledSenderOfADocumentMakesRoom(t *testing.T) {
	f := startWith(t, cramped(time.Minute, time.Second))
	stalled := f.begin("POST", "/photos?delete", 8*mebibyte, contentMD5("")).write(strings.Repeat(" ", 3*mebibyte))
	f.awaitHeld("all", func(held int) bool { return held == 5*mebibyte })
	f.deleteBatch(deletionOf(slices.Repeat([]string{strings.Repeat("k", 1000)}, 200)...)).is(200)
	equal(t, "the answer to the stalled client", stalled.rest(), "")
	f.awaitNothingHeld()
}

func TestStalledTransfersGiveUpTheirPlaces(t *testing.T) {
	for _, secure := range []bool{false, true} {
		t.Run(fmt.Sprint("tls=", secure), func(t *testing.T) {
			f := startWith(t, setup{tls: secure, gateway: gateway.Config{Requests: 1}, tune: func(s *gateway.Server) { s.SetAdmission(time.Minute, time.Second) }})
			f.repeat("large", noise(40, mebibyte), 64)
			f.put("key", "body")
			for _, stall := range []func() *rawConn{
				func() *rawConn { return f.beginUpload("other", mebibyte).write("half") },
				func() *rawConn { return f.unread("/photos/large") },
			} {
				stalled := stall()
				f.get("key").is(200).holds("body")
				equal(t, "the stalled client got everything", len(stalled.rest()) > 64*mebibyte, false)
			}
		})
	}
}

func TestUnreadObjectHoldsOnlyThePartsThatItsRangeTouches(t *testing.T) {
	f := start(t)
	f.repeat("huge", noise(41, mebibyte), 5000)
	ranged := f.begin("GET", "/photos/huge", 0, fmt.Sprint("Range: bytes=0-", 64*mebibyte))
	_, err := ranged.reader.Peek(1)
	check(t, err)
	equal(t, "bytes held for a range", f.server.HeldBytes(), 0)
	whole := f.unread("/photos/huge")
	equal(t, "the parts of the whole are counted", f.server.HeldBytes() > 100_000, true)
	check(t, ranged.Close())
	check(t, whole.Close())
	f.awaitNothingHeld()
	f.deleteBatch(deletionOf("huge")).is(200) // Checking it would read 5 GiB.
}

func TestLongTransfersKeepNoMemoryForHeadersOfOrdinaryLength(t *testing.T) {
	f := startWith(t, setup{gateway: gateway.Config{Requests: 100}, tune: func(s *gateway.Server) { s.SetAdmission(time.Minute, time.Hour) }})
	// Each of these is counted while it arrives, and together they would be too much.
	for range 80 {
		f.begin("PUT", "/photos/key", mebibyte, "Expect: 100-continue", "Cookie: "+strings.Repeat("a", 8<<10)).reply().is(100)
	}
}

func TestUnreadImagesLeaveTheResizerItsMemory(t *testing.T) {
	const side = 1200
	f := startWith(t, setup{gateway: gateway.Config{ResizeMemoryBytes: 40 * mebibyte}})
	canvas := image.NewNRGBA(image.Rect(0, 0, side, side))
	copy(canvas.Pix, noise(42, len(canvas.Pix)))
	var file bytes.Buffer
	check(t, (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&file, canvas))
	f.put("key", file.String())
	f.configure("resize", resizing(fmt.Sprint(side, "x", side)))
	for range 4 {
		status, err := f.unread(fmt.Sprintf("/photos/key?width=%d&height=%d", side, side)).reader.ReadString('\n')
		check(t, err)
		equal(t, "status", status, "HTTP/1.1 200 OK\r\n")
	}
	equal(t, "the images are counted", f.server.HeldBytes() > 4*4*mebibyte, true)
}
