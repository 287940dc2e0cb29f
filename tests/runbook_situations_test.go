package tests

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// These build the states in which an operator opens a page.

const gettingStartedPage = "guides/getting-started.md"

// bareMachine has three blank disks, and a fourth as a spare.
func bareMachine(t *testing.T) *rehearsal {
	r := newRehearsal(t, "store1")
	r.main.connect("DISK1", "DISK2", "DISK3", "DISK4")
	return r
}

// oneMachine is what Getting started leaves, with some more objects.
func oneMachine(t *testing.T) *rehearsal { return oneMachineWith(t, "") }

func oneMachineWith(t *testing.T, settings string) *rehearsal {
	r := bareMachine(t)
	r.main.write("/etc/default/flatstore", settings)
	r.follow(gettingStartedPage, "Install", "Give Flatstore the disks", "Start the store", "Store an object", "Give an application its own key")
	r.storeObjects()
	return r
}

func oneMachineOn(t *testing.T, old olderRelease) *rehearsal {
	r := bareMachine(t)
	r.oldRelease = old.server
	r.follow(gettingStartedPage, "Install", "Give Flatstore the disks")
	must(t, r.main.dpkg([]string{"-i", "flatstore_OLD_amd64.deb"}))
	must(t, r.main.startService("flatstore"))
	r.awaitStatus("Health ok")
	r.storeObjects()
	return r
}

// awaitStatus waits until the main machine's status has these lines.
func (r *rehearsal) awaitStatus(lines ...string) {
	r.t.Helper()
	r.main.expect(&runbookStep{source: "the situation", command: "sudo flatstore status", output: append(lines, "...")})
}

func (r *rehearsal) storeObjects() {
	c := r.main.client(r.main.rootKey())
	must(r.t, errorOf(c.CreateBucket(r.t.Context(), &s3.CreateBucketInput{Bucket: new(bucket)})))
	r.objects = putCollection(c, "kept", 12, 100, 5000, 300_000)
}

// awaitBackup keeps a restore from losing the objects as writes of the last second.
func (r *rehearsal) awaitBackup() {
	r.awaitStatus("Backup the catalog's backup on the disks is up to date, and takes 24 KiB")
}

func deadDisk(t *testing.T) *rehearsal {
	r := oneMachine(t)
	must(t, r.main.systemctl([]string{"stop", "flatstore"}))
	must(t, os.Remove(r.main.path("/dev/disk/by-id/DISK2")))
	must(t, r.main.startService("flatstore"))
	return r
}

func fullDisks(t *testing.T) *rehearsal {
	r := oneMachineWith(t, "FLATSTORE_DISK_SIZE=64MiB\nFLATSTORE_GRACE=1s\n")
	// Larger objects would spread so unevenly that a disk could still be full after a fourth has joined.
	c, data := r.main.client(r.main.rootKey()), string(seeded.Bytes(1, 128<<10))
	var err error
	for n := 0; err == nil && n < 512; n++ {
		_, err = c.PutObject(t.Context(), &s3.PutObjectInput{Bucket: new("photos"), Key: new(fmt.Sprint("2019/", n)), Body: strings.NewReader(data)})
	}
	expectCode(t, "InsufficientStorage", "filling the disks", err)
	return r
}

// lostSystemDisk leaves the data disks, and the file that the page has the operator save.
func lostSystemDisk(t *testing.T) *rehearsal {
	const savedFile = "/root/flatstore-secrets.tar"
	r := oneMachine(t)
	r.follow("runbooks/lost-system-disk.md", "Before you need it")
	saved := r.main.read(savedFile)
	r.awaitBackup()
	r.main.reinstall()
	r.main.write(savedFile, saved)
	return r
}

// threeMachines is the cluster of docs/guides/deployment.md, with two raw disks in each machine.
func threeMachines(t *testing.T) *rehearsal { return threeMachinesOn(t, olderRelease{server: binary}) }

func threeMachinesOn(t *testing.T, release olderRelease) *rehearsal {
	r := newRehearsal(t, "a", "b", "c")
	r.oldRelease = release.server
	var disks []string
	for name, m := range r.machines {
		for file, secret := range map[string]string{"cluster-secret": clusterSecret, "master-key": masterKey, "access-key": accessKey, "secret-key": secretKey} {
			m.write("/etc/flatstore/"+file, secret)
		}
		m.write("/etc/default/flatstore", "FLATSTORE_CLUSTER_SECRET_FILE=/etc/flatstore/cluster-secret\n"+
			"FLATSTORE_PEERS=a:7000,b:7000,c:7000\nFLATSTORE_META=a:7000,b:7000,c:7000\n")
		m.write("/etc/default/flatstore-metaserver", "FLATSTORE_LISTEN=:7000\n")
		m.write("/etc/default/flatstore-tractserver", "FLATSTORE_LISTEN=:7001\n")
		m.write("/etc/default/flatstore-gateway", "FLATSTORE_ACCESS_KEY_FILE=/etc/flatstore/access-key\n"+
			"FLATSTORE_SECRET_KEY_FILE=/etc/flatstore/secret-key\nFLATSTORE_MASTER_KEY_FILE=/etc/flatstore/master-key\n")
		disk := "DISK-" + strings.ToUpper(name)
		m.connect(disk+"1", disk+"2")
		m.write("/etc/systemd/system/flatstore@tractserver.service.d/disks.conf",
			fmt.Sprintf("[Service]\nDeviceAllow=%[1]s1 rw\nDeviceAllow=%[1]s2 rw\nEnvironment=FLATSTORE_DISK=%[1]s1,%[1]s2\n", "/dev/disk/by-id/"+disk))
		must(t, m.dpkg([]string{"-i", "flatstore_OLD_amd64.deb"}))
		must(t, m.systemctl([]string{"start", "flatstore@metaserver", "flatstore@tractserver", "flatstore@gateway"}))
		for n := 1; n <= 2; n++ {
			disks = append(disks, fmt.Sprintf("%016x up 258 0 B 1 TiB %s /dev/disk/by-id/%s%d", len(disks), name, disk, n))
		}
	}
	r.awaitStatus(append(disks, "Health ok", "Copies 3; all data survives the loss of any one host", "Rows 516: 0 degraded, 0 moving")...)
	// The pages have other example ids for these disks.
	clear(r.values)
	r.storeObjects()
	return r
}

// deadMachine has c's old disks and two new ones in a machine with nothing installed.
func deadMachine(t *testing.T) *rehearsal {
	r := threeMachines(t)
	r.machines["c"].reinstall()
	r.machines["c"].connect("DISK-C3", "DISK-C4")
	return r
}

func twoMetaserversLost(t *testing.T) *rehearsal {
	r := threeMachines(t)
	r.awaitBackup()
	for _, m := range []*machine{r.machines["b"], r.machines["c"]} {
		m.services["flatstore@metaserver"].kill()
		delete(m.services, "flatstore@metaserver")
		loseCatalog(t, m.path("/var/lib/flatstore"))
	}
	return r
}
