package catalog

import (
	"strings"
	"testing"
)

func TestANameOrAnAddressGoesToOneAccount(t *testing.T) {
	f := newFixture(t)
	create := func(name, email string) error { return f.CreateAccount(f.ctx, &Account{Name: name, Email: email}) }
	f.store.race(func() { f.must(create("ann", "Ann@example.com")) })
	f.expectError("the address", create("bob", "ann@EXAMPLE.com"), ErrExists)
	f.store.race(func() { f.must(create("bob", "")) })
	f.expectError("the name", create("bob", "bob@example.com"), ErrExists)
	f.expectError("root", create(RootAccount, ""), ErrExists)
	f.must(create("cy", ""))
	if account, err := f.AccountByEmail(f.ctx, "ANN@example.com"); err != nil || account.Name != "ann" {
		t.Fatalf("%+v, %v", account, err)
	}
	for _, email := range []string{"", "bob@example.com", strings.Repeat("a", 5000)} {
		_, err := f.AccountByEmail(f.ctx, email)
		f.expectError("a lookup", err, ErrNoSuchAccount)
	}
	if accounts, err := f.Accounts(f.ctx); err != nil || len(accounts) != 4 || accounts[0].Name != RootAccount {
		t.Fatalf("%+v, %v", accounts, err)
	}
}

func TestAKeyThatIsIssuedAgainIsToldFromTheFirst(t *testing.T) {
	f := newFixture(t)
	f.expectError("no account", f.CreateKey(f.ctx, &Key{AccessKey: "key", Account: "nobody"}), ErrNoSuchAccount)
	issues := map[Revision]bool{}
	for range 2 {
		f.must(f.CreateKey(f.ctx, &Key{AccessKey: "key", Account: RootAccount}))
		f.expectError("taken", f.CreateKey(f.ctx, &Key{AccessKey: "key", Account: RootAccount}), ErrExists)
		key, err := f.Key(f.ctx, "key")
		f.must(err)
		issues[key.Issue] = true
		f.must(f.DeleteKey(f.ctx, "key"))
		_, err = f.Key(f.ctx, "key")
		f.expectError("revoked", err, ErrNoSuchAccessKey)
	}
	if len(issues) != 2 {
		t.Fatalf("issues: %v", issues)
	}
}
