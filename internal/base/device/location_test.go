package device_test

import (
	"errors"
	"os"
	"testing"

	"github.com/flatstore/flatstore/internal/base/device"
)

func TestAFileIsDisplacedOnlyIfItsPathLeadsElsewhere(t *testing.T) {
	for name, test := range map[string]struct {
		change    func() error
		displaced bool
	}{
		"deleted":             {func() error { return os.Remove("dir/disk") }, true},
		"replaced":            {func() error { return errors.Join(os.Remove("dir/disk"), os.WriteFile("dir/disk", nil, 0o600)) }, true},
		"its directory moved": {func() error { return os.Rename("dir", "other") }, true},
		"moved and put back":  {func() error { return errors.Join(os.Rename("dir", "other"), os.Rename("other", "dir")) }, false},
		"moved, with a link":  {func() error { return errors.Join(os.Rename("dir", "other"), os.Symlink("other", "dir")) }, false},
		"the process moved":   {func() error { t.Chdir("dir"); return nil }, false},
	} {
		t.Chdir(t.TempDir())
		if err := os.Mkdir("dir", 0o700); err != nil {
			t.Fatal(err)
		}
		file, err := device.Open("dir/disk", true)
		if err != nil {
			t.Fatal(err)
		}
		err = test.change()
		got := file.Location().Displaced()
		if err := errors.Join(err, file.Close()); err != nil || got != test.displaced {
			t.Errorf("%s: displaced is %v: %v", name, got, err)
		}
	}
}
