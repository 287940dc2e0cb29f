package tests

import (
	"io/fs"
	"net/http"
	"os"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// These tests follow the runbooks and Getting started as an operator would. The commands and the output to
// expect come from the pages (runbook_page_test.go, runbook_output_test.go). The tests supply the situation
// (runbook_situations_test.go) and machines to type on (runbook_machine_test.go).
//
// Every command goes to bash, but for six programs that have stand-ins: make, dpkg, systemctl,
// sudoedit and rsync (runbook_system_test.go), and aws (runbook_aws_test.go).

// A procedure is one way through a page.
type procedure struct {
	page     string
	headings []string
	// A procedure has one of these: the second if it begins on the first release.
	situation          func(*testing.T) *rehearsal
	situationOnRelease func(*testing.T, olderRelease) *rehearsal
	// outcome, if set, is called before the procedure, and returns a check for afterwards of what no output shows.
	outcome func(*rehearsal) func()
}

var procedures = map[string]procedure{
	"getting started": {
		page: gettingStartedPage, situation: bareMachine,
		headings: []string{"Install", "Give Flatstore the disks", "Start the store", "Store an object", "Give an application its own key"},
	},
	"add a disk":                 {page: "runbooks/add-a-disk.md", situation: oneMachine, headings: []string{"Steps"}},
	"add a disk to a full store": {page: "runbooks/add-a-disk.md", situation: fullDisks, headings: []string{"Steps"}},
	"replace a failing disk":     {page: "runbooks/replace-a-disk.md", situation: oneMachine, headings: []string{"A failing disk"}},
	"replace a dead disk":        {page: "runbooks/replace-a-disk.md", situation: deadDisk, headings: []string{"A dead disk"}},
	"replace a machine and keep its disks": {
		page: "runbooks/replace-a-machine.md", situation: deadMachine,
		headings: []string{"Prepare the new machine", "If the old disks still work", "Check the result"},
	},
	"replace a machine and its disks": {
		page: "runbooks/replace-a-machine.md", situation: deadMachine,
		headings: []string{"Prepare the new machine", "If the disks are new", "Check the result"},
	},
	"empty a full store": {page: "runbooks/full-store.md", situation: fullDisks, headings: []string{"Find out what is full", "Delete objects"}},
	"save the secrets":   {page: "runbooks/lost-system-disk.md", situation: oneMachine, headings: []string{"Before you need it"}},
	"restore one machine": {
		page: "runbooks/lost-system-disk.md", situation: lostSystemDisk, headings: []string{"One machine", "Check and confirm"}, outcome: issuedKeyStillWorks,
	},
	"restore a cluster": {page: "runbooks/lost-system-disk.md", situation: twoMetaserversLost, headings: []string{"A cluster", "Check and confirm"}},
	"replace an application's key": {
		page: "runbooks/leaked-key.md", situation: oneMachine, headings: []string{"An application's key"}, outcome: issuedKeyIsRefused,
	},
	"replace the root key":   {page: "runbooks/leaked-key.md", situation: oneMachine, headings: []string{"The root key"}, outcome: rootKeyIsRefused},
	"replace the master key": {page: "runbooks/leaked-key.md", situation: oneMachine, headings: []string{"The master key"}, outcome: issuedKeyStillWorks},
	"replace a cluster's secrets": {
		page: "runbooks/leaked-key.md", situation: threeMachines, headings: []string{"The cluster secret", "A cluster's root key"}, outcome: rootKeyIsRefused,
	},
	"upgrade one machine": {page: "runbooks/upgrade.md", situationOnRelease: oneMachineOn, headings: []string{"One machine", "Finish"}},
	"upgrade and go back": {page: "runbooks/upgrade.md", situationOnRelease: oneMachineOn, headings: []string{"One machine", "Go back"}},
	"upgrade a cluster":   {page: "runbooks/upgrade.md", situationOnRelease: threeMachinesOn, headings: []string{"A cluster", "Finish"}},
}

func TestEveryCommandOfTheRunbooksIsInAProcedure(t *testing.T) {
	t.Parallel()
	pages, err := fs.Glob(os.DirFS("../docs"), "runbooks/*.md")
	must(t, err)
	for _, page := range append(pages, gettingStartedPage) {
		var followed []string
		for _, p := range procedures {
			if p.page == page {
				followed = append(followed, p.headings...)
			}
		}
		if len(followed) == 0 {
			t.Errorf("no procedure follows docs/%s", page)
		}
		for heading, steps := range readRunbook(t, page).steps {
			if !slices.Contains(followed, heading) {
				t.Errorf("%s: no procedure follows %q", steps[0].source, heading)
			}
		}
	}
}

func TestTheRunbooksWork(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	for name, p := range procedures {
		if p.situation != nil {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				p.rehearse(p.situation(t))
			})
		}
	}
	t.Run("from the first release", func(t *testing.T) {
		t.Parallel()
		release := buildFirstRelease(t)
		for name, p := range procedures {
			if p.situation == nil {
				t.Run(name, func(t *testing.T) {
					t.Parallel()
					p.rehearse(p.situationOnRelease(t, release))
				})
			}
		}
	})
}

func (p procedure) rehearse(r *rehearsal) {
	checkOutcome := func() {}
	if p.outcome != nil {
		checkOutcome = p.outcome(r)
	}
	r.follow(p.page, p.headings...)
	r.objects.expect(r.main.client(r.main.rootKey()))
	checkOutcome()
}

// tryIssuedKey lists the application's bucket with the key from Getting started.
func tryIssuedKey(r *rehearsal) error {
	c := r.main.client(r.values["FSQ7ZK3M2XW5B4NRTA6C"], r.values["EXAMPLE2SECRET3KEY4EXAMPLE5SECRET6KEY7AB"])
	return errorOf(c.ListObjectsV2(r.t.Context(), &s3.ListObjectsV2Input{Bucket: new("invoices")}))
}

func issuedKeyStillWorks(r *rehearsal) func() {
	return func() { must(r.t, tryIssuedKey(r)) }
}

func issuedKeyIsRefused(r *rehearsal) func() {
	must(r.t, tryIssuedKey(r))
	return func() { expectCode(r.t, "InvalidAccessKeyId", "the leaked key", tryIssuedKey(r)) }
}

func rootKeyIsRefused(r *rehearsal) func() {
	access, secret := r.main.rootKey()
	return func() {
		for name, m := range r.machines {
			if _, err := m.client(access, secret).get(r.t.Context(), "kept0"); httpStatus(err) != http.StatusForbidden {
				r.t.Errorf("%s answered the leaked root key with %v", name, err)
			}
		}
	}
}
