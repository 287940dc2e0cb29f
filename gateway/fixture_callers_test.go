package gateway_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/flatstore/flatstore/internal/identity/accounts"
)

// callers is one gateway as several callers see it. The bucket is Alice's.
type callers struct{ root, alice, bob, nobody *fixture }

func startCallers(t *testing.T) callers { return startCallersWith(t, setup{}) }

func startCallersWith(t *testing.T, s setup) callers {
	t.Helper()
	s.owner = "alice"
	f := startWith(t, s)
	return callers{root: f, alice: f.account("alice"), bob: f.account("bob"), nobody: f.anonymous()}
}

// account makes an account, and returns the fixture with a key of that account.
func (f *fixture) account(name string) *fixture {
	f.Helper()
	_, err := f.node.Keys.AddAccount(f.Context(), name, name+"@example.com")
	check(f, err)
	return f.issue(name, accounts.Limits{})
}

func (f *fixture) issue(account string, limits accounts.Limits) *fixture {
	f.Helper()
	id := rand.Text()
	_, secret, err := f.node.Keys.Issue(f.Context(), accounts.KeyRequest{Account: account, AccessKey: id, Secret: secretKey + id, Limits: limits})
	check(f, err)
	return f.signingWith(aws.Credentials{AccessKeyID: id, SecretAccessKey: secret})
}

// allowedOnly returns the fixture with a key of Alice's that may take only those actions.
func (f *fixture) allowedOnly(actions ...string) *fixture {
	f.Helper()
	return f.issue("alice", accounts.Limits{Policy: []byte(policyOf(`{"Effect":"Allow","Resource":"*","Action":` + actionList(actions) + "}"))})
}

// allowedAllBut returns the fixture with a key of Alice's that may take any other action.
func (f *fixture) allowedAllBut(actions ...string) *fixture {
	f.Helper()
	return f.issue("alice", accounts.Limits{Policy: []byte(policyOf(`{"Effect":"Allow","Resource":"*","NotAction":` + actionList(actions) + "}"))})
}

func (f *fixture) anonymous() *fixture { return f.signingWith(aws.Credentials{}) }

func (f *fixture) signingWith(key aws.Credentials) *fixture {
	other := *f
	other.key = key
	return &other
}

// configure stores a setting of the bucket.
func (f *fixture) configure(subresource, document string, headers ...string) {
	f.Helper()
	if got := f.do("PUT", "/photos?"+subresource, document, headers...); got.status != 204 {
		got.is(200)
	}
}

func (f *fixture) setPolicy(statements ...string) {
	f.Helper()
	f.configure("policy", policyOf(statements...))
}

func policyOf(statements ...string) string {
	return `{"Version":"2012-10-17","Statement":[` + strings.Join(statements, ",") + "]}"
}

func actionList(actions []string) string { return `["s3:` + strings.Join(actions, `","s3:`) + `"]` }

// allow and deny return a statement about an account or "*", some actions, and
// the keys that match a pattern, or the bucket if that is empty.
func allow(who, actions, keys string, conditions ...string) string {
	return statement("Allow", who, actions, keys, conditions)
}

func deny(who, actions, keys string, conditions ...string) string {
	return statement("Deny", who, actions, keys, conditions)
}

func statement(effect, who, actions, keys string, conditions []string) string {
	if who != "*" {
		who = "arn:aws:iam::" + who + ":root"
	}
	text := fmt.Sprintf(`{"Effect":%q,"Principal":{"AWS":%q},"Action":%s,"Resource":%q`,
		effect, who, actionList(strings.Fields(actions)), strings.TrimSuffix("arn:aws:s3:::photos/"+keys, "/"))
	if len(conditions) > 0 {
		text += `,"Condition":{` + strings.Join(conditions, ",") + "}"
	}
	return text + "}"
}

func when(operator, key, value string) string { return fmt.Sprintf("%q:{%q:%q}", operator, key, value) }
