package traffic

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/flatstore/flatstore/internal/base/logqueue"
)

func TestRecentSecondsHoldTheirRequestsAndNoOlderOnes(t *testing.T) {
	meter, start := NewMeter(), time.Unix(1_800_000_000, 0)
	for i := range 100 {
		meter.Observe(&Request{Method: http.MethodGet, Status: 200, Began: start, Wait: time.Duration(i+1) * time.Millisecond, SentBytes: 10})
	}
	for _, status := range []int{404, 501, 503} {
		meter.Observe(&Request{Method: http.MethodPut, Status: status, Began: start, Duration: time.Second})
	}
	meter.Observe(&Request{Method: http.MethodPut, Status: 200, Began: start, Duration: 2500 * time.Millisecond, ReceivedBytes: 900})

	seconds := meter.Recent(start.Add(3 * time.Second))[RecentSeconds-3:]
	first := seconds[0]
	if !first.Time.Equal(start) || first.Reads != 100 || first.SentBytes != 1000 ||
		first.MedianSeconds < 0.050 || first.MedianSeconds > 0.060 || first.P99Seconds < 0.099 || first.P99Seconds > 0.119 {
		t.Errorf("%+v", first)
	}
	if seconds[1].Writes != 3 || seconds[1].Failures != 1 || seconds[2].Writes != 1 {
		t.Errorf("%+v", seconds)
	}
	for _, second := range seconds {
		if second.ReceivedBytes != 300 {
			t.Errorf("the long upload is not spread: %+v", second)
		}
	}

	later := start.Add((RecentSeconds + 1) * time.Second)
	meter.Observe(&Request{Method: http.MethodHead, Status: 200, Began: later})
	var requests int64
	for _, second := range meter.Recent(later.Add(10 * time.Second)) {
		requests += second.Reads + second.Writes + second.SentBytes
	}
	if requests != 1 {
		t.Errorf("the ring has come round, and still counts %d", requests)
	}
}

// A fillingDisk takes only so many bytes.
type fillingDisk struct {
	bytes.Buffer
	room int
}

func (d *fillingDisk) Write(p []byte) (int, error) {
	n, _ := d.Buffer.Write(p[:min(len(p), d.room)])
	d.room -= n
	if n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestTheLogGoesOnWithAWholeLineAfterAFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := &fillingDisk{room: 20}
		core, problems := observer.New(zap.WarnLevel)
		log, err := OpenLog("-", disk, zap.New(core))
		if err != nil {
			t.Fatal(err)
		}
		for range 2 {
			log.Observe(&Request{ID: "lost"})
			time.Sleep(time.Second)
		}
		synctest.Wait()
		disk.room = 1 << 20
		log.Observe(&Request{ID: "kept", Key: "\xff\n", UserAgent: strings.Repeat("x", 30_000)})
		if err := log.Close(); err != nil || problems.Len() != 2 {
			t.Fatal(err, problems.All())
		}
		var last map[string]any
		if lines := strings.Split(disk.String(), "\n"); len(lines) != 3 || json.Unmarshal([]byte(lines[1]), &last) != nil ||
			last["request_id"] != "kept" || len(lines[1]) > 2*maxTextBytes {
			t.Fatalf("%q", lines)
		}
		if lost := problems.All()[1].ContextMap()["lost_lines"]; lost != int64(2) {
			t.Errorf("%v lines are counted as lost", lost)
		}
		time.Sleep(time.Second) // The queue's goroutine ends.
	})
}

func TestAPipeThatNobodyReadsHoldsUpNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, pipe := io.Pipe()
		core, problems := observer.New(zap.WarnLevel)
		log, err := OpenLog("-", pipe, zap.New(core))
		if err != nil {
			t.Fatal(err)
		}
		for range 3 * logqueue.MaxPendingBytes / maxTextBytes {
			log.Observe(&Request{Key: strings.Repeat("x", maxTextBytes)})
		}
		if err := log.Close(); err == nil || problems.Len() == 0 {
			t.Error("the lost lines were not told of: ", err)
		}
		unread.Close()
		time.Sleep(time.Second) // The queue's goroutine ends.
	})
}
