//go:build clients && linux

package tests

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/chromedp/chromedp"

	"github.com/flatstore/flatstore/internal/admin"
)

// markup runs a script if it is ever parsed.
const markup = `<img src=x onerror="alert(1)">`

func (b tab) expectNoMarkup() {
	b.t.Helper()
	if evaluate[bool](b, `() => document.querySelector("img[src=x]") !== null`) {
		b.t.Fatal("a name became an element")
	}
}

func TestChromiumLogsInAndOut(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir())
		b.open(s, "")
		b.sees("Secret key")
		b.look("login")
		b.logIn(accessKey, "not the secret key")
		b.sees("is wrong")
		b.logIn(" "+accessKey, secretKey+" ")
		b.sees("Healthy", "1 of 1 up", "The loss of a disk would lose data", "Requests per second")
		b.look("overview-empty")
		for _, page := range [][2]string{{"Disks", "1 disk"}, {"Buckets", "No buckets yet"}, {"Keys", "No keys yet"}} {
			b.click(page[0])
			b.sees(page[1])
			b.look(strings.ToLower(page[0]) + "-empty")
		}
		b.do(chromedp.Reload())
		b.sees("No keys yet")
		b.click("Log out")
		b.sees("Secret key")

		b.until("guessing is stopped", func() bool {
			b.logIn(accessKey, "another guess")
			b.seesProblem()
			return strings.Contains(b.text(), "Too many logins have failed")
		})
		b.look("login-refused")
	})
}

func TestChromiumMakesAKeyWhichHasOnlyItsRightsUntilItIsRevoked(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir(), "--create-bucket", "other")
		must(t, s.withBucket().put(t.Context(), "report.pdf", []byte("data")))
		s.issue("root", "--access-key", "old-key", "--secret-key", "another secret", "--expires", "30d")
		policy := `{"Statement": [{"Effect": "Allow", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::test/<img src=x>"}]}`
		must(t, errorOf(s.adminClient().AddKey(t.Context(), admin.KeyRequest{Account: "root", Policy: &policy})))
		b.openAsRoot(s, "keys")
		b.click("Add account")
		b.fill("account", markup)
		b.click("Add")
		b.sees("lower-case")
		b.expectNoMarkup()
		b.fill("account", "backups")
		b.click("Add")
		b.seesNo("Add an account")
		s.expectOutput("backups", "account", "list")
		b.click("Create key")
		b.fill("bucket", bucket)
		b.click("Read-only")
		b.look("key-create")
		b.click("Create")
		key := admin.NewKey{Key: admin.Key{AccessKey: b.value("access")}, SecretKey: b.value("secret")}
		b.look("key-created")
		b.click("Close")
		b.sees("bucket test, read-only", "old-key")
		b.look("keys")
		b.click("policy")
		b.sees("test/<img src=x>")
		b.expectNoMarkup()
		b.click("Close")
		s.clientWith(key).expect("report.pdf", []byte("data"))
		b.click("Revoke", "old-key")
		b.click("Revoke")
		b.seesNo("old-key")

		b.click("Log out")
		b.logIn(key.AccessKey, key.SecretKey)
		b.sees("Buckets", bucket)
		if text := b.text(); strings.Contains(text, "other") || strings.Contains(text, "Disks") {
			t.Fatal("the key sees too much:\n", text)
		}
		b.click(bucket)
		b.click("Delete", "report.pdf")
		b.click("Delete")
		b.sees("has no right to s3:DeleteObject")
		s.order("key", "revoke", key.AccessKey)
		b.click("Delete")
		b.sees("Secret key")
		s.client().expect("report.pdf", []byte("data"))
	})
}

func TestChromiumWatchesADiskFailAndHealAndDrainsAnother(t *testing.T) {
	consoleTest(t, func(b tab) {
		c := startCluster(t, plan{metaservers: 1, gateways: 1, gatewayFlags: []string{"--grace", "1s"}})
		b.openAsRoot(c.server, "disks")
		b.sees("Unavailable", "No disk has joined")
		b.look("disks-none")
		for i := range 7 {
			c.addTractserver("--site", "oslo", "--disk-size", "256MiB", "--disk-bandwidth", "4MiB", "--rack", []string{"r1", markup}[i%2])
		}
		c.settle(7)
		putMany(c.withBucket(), 48, 256<<10)
		b.sees("Healthy", "oslo", markup, "host6", "7 disks")
		b.expectNoMarkup()
		b.look("disks")

		dead, spare := c.tractservers[0].diskID()[:6], c.tractservers[1].diskID()[:6]
		c.tractservers[0].kill()
		b.sees("Degraded", "away", "1 of 7 down", "Repair")
		b.look("disks-degraded")
		b.click(dead)
		b.look("disk")
		b.click("Give up")
		b.click("Give up")
		b.sees("No longer in use", "Healthy")
		b.seesNo("Repair")

		b.click(spare)
		b.click("Drain")
		b.click("Drain")
		b.sees("drained", "5 disks")
		b.look("disks-healed")
		c.settle(5)
		c.expectClean()

		b.click("Overview")
		b.sees("5 of 5 up", "12 MiB in all")
		c.metaservers[0].kill()
		b.sees("Unavailable")
		b.look("overview-unavailable")
	})
}

func TestChromiumShowsTheSavingAndTheRequests(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir(), "--disks", "6", "--grace", "1s")
		c := s.withBucket()
		putMany(c, 32, 1<<20)
		s.warmRun()
		for i := range 4 {
			must(t, errorOf(c.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new(fmt.Sprint(strings.Repeat("long-", 3*i), "name"))})))
		}
		b.openAsRoot(s, "")
		b.sees("Code 4+2", "% less than the warm data would take as copies")
		someReads := regexp.MustCompile(`reads [0.]*[1-9]`)
		b.until("the chart shows reads", func() bool {
			must(t, errorOf(c.get(t.Context(), "many/0")))
			return someReads.MatchString(b.text())
		})
		b.look("overview")
		b.click("Buckets")
		b.sees("32 MiB")
		b.look("buckets")
	})
}
