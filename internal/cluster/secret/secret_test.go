package secret

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writeKey(t *testing.T, content string) string {
	t.Helper()
	t.Setenv(SecretKey.Variable(), "")
	t.Setenv(SecretKey.Variable()+"_FILE", "")
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, string(SecretKey)), []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestAFileIsReadHoweverItWasSaved(t *testing.T) {
	for name, content := range map[string]string{
		"plain":     "pässword1",
		"CRLF":      "pässword1\r\n",
		"spaces":    "\n  pässword1\u00a0\t\n\n",
		"UTF-8 BOM": "\xef\xbb\xbfpässword1\n",
		"UTF-16LE":  "\xff\xfep\x00\xe4\x00s\x00s\x00w\x00o\x00r\x00d\x001\x00\r\x00\n\x00",
		"UTF-16BE":  "\xfe\xff\x00p\x00\xe4\x00s\x00s\x00w\x00o\x00r\x00d\x001",
	} {
		if found, err := Find(SecretKey, writeKey(t, content)); err != nil || found.Value != "pässword1" {
			t.Errorf("%s: %q, %v", name, found.Value, err)
		}
	}
}

func TestADoubtfulFileIsRefusedWithoutShowingIt(t *testing.T) {
	for content, cause := range map[string]string{
		"hunter2\xe4hunter2":             "not UTF-8",
		"h\x00u\x00n\x00t\x00e\x00r\x00": "not UTF-8",
		"hunter2hunter2\nhunter2":        "several lines",
		"hunter2\u200bhunter2":           "invisible",
		"hunter2":                        "too short",
		"":                               "too short",
	} {
		_, err := FindOrCreate(SecretKey, writeKey(t, content))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v, want %q", content, err, cause)
		}
	}
}

func TestTheEnvironmentWinsOverTheDirectory(t *testing.T) {
	dir, other := writeKey(t, "from the directory"), writeKey(t, "from the file")
	t.Setenv("FLATSTORE_SECRET_KEY_FILE", filepath.Join(other, "secret-key"))
	if found, err := Find(SecretKey, dir); err != nil || found.Value != "from the file" {
		t.Errorf("%q, %v", found.Value, err)
	}
	t.Setenv("FLATSTORE_SECRET_KEY", "from the variable")
	if _, err := Find(SecretKey, dir); err == nil {
		t.Error("one of two settings was ignored")
	}
	t.Setenv("FLATSTORE_SECRET_KEY_FILE", "")
	if found, err := Find(SecretKey, dir); err != nil || found.Value != "from the variable" {
		t.Errorf("%q, %v", found.Value, err)
	}
}

func TestAGeneratedSecretIsPrivateAndStays(t *testing.T) {
	dir := filepath.Join(writeKey(t, ""), "new")
	if _, err := Find(SecretKey, dir); !errors.Is(err, ErrNotSet) {
		t.Fatal(err)
	}
	first, err := FindOrCreate(SecretKey, dir)
	if err != nil {
		t.Fatal(err)
	}
	again, _ := FindOrCreate(SecretKey, dir)
	elsewhere, _ := FindOrCreate(SecretKey, t.TempDir())
	if again != first || elsewhere.Value == first.Value || len(first.Value) != 40 {
		t.Errorf("%v, then %v, and elsewhere %v", first, again, elsewhere)
	}
	if info, err := os.Stat(first.File); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("%v, %v", info, err)
	}
}
