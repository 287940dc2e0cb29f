package main

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

// parsedFlags returns a command's flags as it would run with them.
func parsedFlags(t *testing.T, command string) *pflag.FlagSet {
	t.Helper()
	cmd, args, err := newRootCommand().Find(strings.Fields(command))
	must(t, err)
	must(t, cmd.ParseFlags(args))
	must(t, cmd.Root().PersistentPreRunE(cmd, nil))
	return cmd.Flags()
}

func TestAVariableSetsAFlagThatIsNotGiven(t *testing.T) {
	for variable, value := range map[string]string{
		"FLATSTORE_LOG_LEVEL": " debug\n", "FLATSTORE_DISK_SIZE": "1.5GiB", "FLATSTORE_WARM_AFTER": "48h", "FLATSTORE_HOLD_FORMAT": "true",
		"FLATSTORE_DISK": "a.disk, b.disk", "FLATSTORE_DATA": "a,b", "FLATSTORE_REGION": "variable", "FLATSTORE_DOMAIN": "variable", "FLATSTORE_GRACE": "",
	} {
		t.Setenv(variable, value)
	}
	flags := parsedFlags(t, "serve --region flag --domain flag")
	for name, want := range map[string]string{
		"log-level": "debug", "disk-size": "1.5 GiB", "warm-after": "2d", "hold-format": "true",
		"disk": "[a.disk,b.disk]", "data": "a,b", "region": "flag", "domain": "[flag]", "grace": "1m0s",
	} {
		if got := flags.Lookup(name).Value.String(); got != want {
			t.Errorf("--%s is %s, want %s", name, got, want)
		}
	}
}

func TestNoVariableApprovesALossNarrowsACheckOrChoosesANewKey(t *testing.T) {
	for _, name := range []string{"YES", "ACCEPT_LOSS", "BUCKET", "DISK", "ACCESS_KEY", "SECRET_KEY"} {
		t.Setenv("FLATSTORE_"+name, "true")
	}
	for command, names := range map[string][]string{
		"disk wipe": {"yes"}, "restore": {"accept-loss"}, "catalog import": {"accept-loss"}, "master-key reset": {"accept-loss"},
		"check": {"bucket", "disk"}, "key add": {"access-key", "secret-key"},
	} {
		if flags := parsedFlags(t, command); slices.ContainsFunc(names, flags.Changed) {
			t.Errorf("a variable has set one of %q of `%s`", names, command)
		}
	}
}

func TestABadVariableIsNamed(t *testing.T) {
	t.Setenv("FLATSTORE_JSON", "maybe")
	wantError(t, "version", `FLATSTORE_JSON: invalid argument "maybe" for "--json" flag: …`)
}

func TestAServerNamesTheSettingThatKeepsItFromStarting(t *testing.T) {
	t.Chdir(t.TempDir())
	inUse, refusing := heldPorts(t)
	t.Setenv("FLATSTORE_LISTEN", anyPort)
	t.Setenv("FLATSTORE_ADMIN", anyPort)
	t.Setenv("FLATSTORE_LOG_LEVEL", "error")
	for command, want := range map[string]string{
		"serve --nonsense":                            "unknown flag: --nonsense; see `flatstore serve --help`",
		"serve --data=":                               "--data is empty",
		"serve --disk a --disks 2":                    "give --disk or --disks, not both",
		"serve --disks 257":                           "--disks must be from 1 to 256",
		"serve --replicas 0":                          "--replicas must be at least 1",
		"serve --plaintext":                           "--advertise and --plaintext need --cluster-listen",
		"serve --log-level loud":                      `--log-level "loud": want debug, info, warn or error`,
		"serve --log-format xml":                      `--log-format "xml": want text or json`,
		"serve --grace 10ms":                          "--grace must be at least 1s",
		"serve --orphan-age 0s":                       "--orphan-age must be at least 1s",
		"serve --warm-bandwidth 0":                    "--warm-bandwidth must be positive",
		"serve --drain-timeout 0s":                    "--drain-timeout must be positive",
		"serve --tls-cert c.pem":                      "--tls-cert and --tls-key go together",
		"serve --admin-tls-key k.pem":                 "--admin-tls-cert and --admin-tls-key go together",
		"serve --trusted-proxy nginx":                 `--trusted-proxy "nginx": want an IP address, or a network such as …`,
		"serve --disk-size big":                       `…"--disk-size" flag: want a size such as 500GB or 64MiB; …`,
		"serve --replace-after 0s":                    `…"--replace-after" flag: want a positive duration such as 30s, 10m or 24h; …`,
		"serve --away-after 10ms":                     `…"--away-after" flag: want at least 1s; …`,
		"serve --warm-after 0d":                       `…"--warm-after" flag: it must be positive; …`,
		"serve --warm-after soon":                     `…"--warm-after" flag: want an age such as 30d, 12h or 0s; …`,
		"serve --resize-memory 1":                     `…"--resize-memory" flag: it must be from … to …`,
		"serve --resize-workers 0":                    `…"--resize-workers" flag: want a positive number; …`,
		"serve --public-url s3":                       `…"--public-url" flag: "s3" is not the address of a server: …`,
		"serve --listen " + inUse:                     inUse + " is in use: stop what listens there, or choose another address with --listen",
		"serve --admin " + inUse:                      inUse + " is in use: stop what listens there, or choose another address with --admin",
		"serve --access-log missing/log":              "--access-log: …missing/log: no such file or directory",
		"metaserver":                                  "--data is required",
		"metaserver --data d --listen=":               "--listen is required",
		"metaserver --data d --memory 1MiB":           "--memory is too low: …",
		"tractserver":                                 "--disk is required",
		"tractserver --disk d":                        "--meta is required: the addresses of the metaservers",
		"gateway --meta 127.0.0.1":                    `--meta "127.0.0.1": want HOST:PORT`,
		"gateway --meta " + refusing:                  "FLATSTORE_CLUSTER_SECRET (or FLATSTORE_CLUSTER_SECRET_FILE) is not set",
		"gateway --meta " + refusing + "," + refusing: "--meta names " + refusing + " twice",
		"gateway --meta " + refusing + " --memory 1GiB --cache 2GiB": "--cache 2.0 GiB does not fit the limit set by --memory: …",
	} {
		wantError(t, command, want)
	}
	if created, err := os.ReadDir("."); len(created) > 0 || err != nil {
		t.Errorf("the servers that did not start have created %v, %v", created, err)
	}
}

func TestACommandNamesTheArgumentThatIsWrong(t *testing.T) {
	t.Chdir(t.TempDir())
	_, refusing := heldPorts(t)
	t.Setenv("FLATSTORE_ADMIN", refusing)
	t.Setenv("FLATSTORE_TO", "http://"+refusing)
	t.Setenv("FLATSTORE_DATA", ".")
	wantError(t, "status", "FLATSTORE_ACCESS_KEY (or FLATSTORE_ACCESS_KEY_FILE) is not set, and … has no key: set it, or give the server's --data")

	t.Setenv("FLATSTORE_ACCESS_KEY", "root-access-key")
	t.Setenv("FLATSTORE_SECRET_KEY", "the-root-secret-key")
	writeFile(t, "policy.json", "{\n\"Statement\": [,]}")
	const guid = "0123456789abcdef0123456789abcdef"
	for command, want := range map[string]string{
		"disk drian 5f3a":                  `unknown command "drian" for "flatstore disk"`,
		"disk drain":                       "want one argument, and got 0: flatstore disk drain ID [flags]",
		"status":                           "nothing listens at " + refusing + ": start the server, or give its --admin address",
		"key add":                          "give --account: …",
		"key add --account root --bucket=": "--bucket is empty",
		"key add --account root --expires 2001-01-01": "--expires 2001-01-01 has passed",
		"key add --account root --expires soon":       `--expires "soon": want a duration such as 12h or 30d, …`,
		"key add --account root --policy policy.json": "--policy: policy.json is not JSON: line 2: …",
		"bucket resize photos --size=":                "--size is empty: give one such as 1024x768, or --off",
		"master-key reset":                            "this loses every encrypted object and issued key for good: give --accept-loss if that is meant",
		"catalog export .":                            ". is not a file: to write to a device or a pipe, use standard output",
		"catalog import policy.json":                  "policy.json: it is not what `flatstore catalog export` writes, …",
		"restore":                                     "… names no disks: give --disk or --tractservers",
		"restore a.disk":                              `what is "a.disk"? Disks follow --disk`,
		"blob append " + guid:                         "want GUID and FILE; see `flatstore blob append --help`",
		"blob stat " + guid:                           "--meta is required: the addresses of the metaservers. …",
		"blob stat " + guid + " --meta " + refusing:   "FLATSTORE_CLUSTER_SECRET (or FLATSTORE_CLUSTER_SECRET_FILE) is not set, and … has no secret: set it, or give the server's --data",
		"blob put .":                                  ". is a directory: pipe `tar c` of it to -",
		"blob put policy.json --replicas 0":           "--replicas must be at least 1",
		"import":                                      "name the source, as in: …",
		"import http://" + refusing + " --parallel 0": "--parallel must be from 1 to …",
		"import http://" + refusing:                   "there is no key for http://" + refusing + ": set SOURCE_ACCESS_KEY_ID and SOURCE_SECRET_ACCESS_KEY",
		"import http://key:se/cret@" + refusing:       `the address of "` + refusing + `" has a key in it: give that in SOURCE_ACCESS_KEY_ID and SOURCE_SECRET_ACCESS_KEY`,
		"bench http://" + refusing:                    `"http://` + refusing + `" is not NAME=URL, …`,
		"bench here=http://" + refusing + "/bucket":   `"http://` + refusing + `/bucket" is not the address of a server: …`,
	} {
		wantError(t, command, want)
	}
	wantExitStatus(t, "status --exit-code", exitUnavailable)
}

func wantExitStatus(t *testing.T, command string, want int) {
	t.Helper()
	_, err := try(t, strings.Fields(command)...)
	if exit, ok := errors.AsType[*exitError](err); !ok || exit.status != want {
		t.Errorf("flatstore %s: got %#v, want the exit status %d", command, err, want)
	}
}

func TestAKeyExpiresAfterADurationOrAtADate(t *testing.T) {
	now := time.Date(2030, time.January, 1, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"90m": "2030-01-01T13:30:00Z", "30d": "2030-01-31T12:00:00Z", "2031-01-31": "2031-01-31T00:00:00Z",
		"2031-01-31T18:00:00+01:00": "2031-01-31T17:00:00Z", "0d": "refused", "-1h": "refused", "2030-01-01": "refused",
	} {
		at, err := parseExpiry(text, now)
		if got := formatTime(at, "refused"); got != want || (err != nil) != (want == "refused") {
			t.Errorf("%s: %s, %v", text, got, err)
		}
	}
}
