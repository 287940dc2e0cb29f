package device

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

func TestOnlyASharedLockIsWaitedOut(t *testing.T) {
	for name, c := range map[string]struct {
		how           int
		held, maxWait time.Duration
		want          error
	}{
		"udev's probe":          {unix.LOCK_SH, 3 * time.Second, 4 * time.Second, nil},
		"a lasting shared lock": {unix.LOCK_SH, time.Hour, lockTimeout + time.Second, ErrInUse},
		"another server":        {unix.LOCK_EX, time.Second, 0, ErrInUse},
	} {
		synctest.Test(t, func(t *testing.T) {
			other, err := os.Create(filepath.Join(t.TempDir(), "file"))
			if err != nil {
				t.Fatal(err)
			}
			defer other.Close()
			if err := unix.Flock(int(other.Fd()), c.how); err != nil {
				t.Fatal(err)
			}
			defer time.AfterFunc(c.held, func() { other.Close() }).Stop()
			began := time.Now()
			file, err := Open(other.Name(), false)
			if err == nil {
				err = file.Close()
			}
			if !errors.Is(err, c.want) || time.Since(began) > c.maxWait {
				t.Errorf("%s: got %v after %v", name, err, time.Since(began))
			}
		})
	}
}
