package tests

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/admin"
)

// answerTo runs an admin command that must succeed, and decodes its JSON.
func answerTo[Answer any](s *server, args ...string) (answer Answer) {
	s.t.Helper()
	stdout, stderr, exit := s.command(append(args, "--json")...)
	if err := json.Unmarshal([]byte(stdout), &answer); err != nil || exit != 0 {
		s.t.Fatalf("%v: exit %d, %v: %s", args, exit, err, stderr)
	}
	return answer
}

// expectOutput runs an admin command that must succeed and print this.
func (s *server) expectOutput(want string, args ...string) {
	s.t.Helper()
	if stdout, stderr, exit := s.command(args...); exit != 0 || !strings.Contains(stdout, want) {
		s.t.Fatalf("%v: exit %d, want %q: %s%s", args, exit, want, stdout, stderr)
	}
}

// expectRefusal runs an admin command that must fail, and give this reason.
func (s *server) expectRefusal(want string, args ...string) {
	s.t.Helper()
	if stdout, stderr, exit := s.command(args...); exit != 1 || !strings.Contains(stderr, want) {
		s.t.Errorf("%v: exit %d, want %q: %s%s", args, exit, want, stdout, stderr)
	}
}

func (s *server) issue(account string, flags ...string) admin.NewKey {
	s.t.Helper()
	return answerTo[admin.NewKey](s, append([]string{"key", "add", "--account", account}, flags...)...)
}

// bucketKey returns a new account's key for the bucket, which is yet to be made.
func (s *server) bucketKey() admin.NewKey {
	s.t.Helper()
	s.order("account", "add", "app")
	return s.issue("app", "--bucket", bucket)
}

func (s *server) clientWith(key admin.NewKey) client {
	return client{t: s.t, Client: s3.New(s.client().Options(), func(options *s3.Options) {
		options.Credentials = credentials.NewStaticCredentialsProvider(key.AccessKey, key.SecretKey, "")
	})}
}

// errorOf drops the result of a call.
func errorOf[Result any](_ Result, err error) error { return err }

func expectCode(t testing.TB, want, what string, err error) {
	t.Helper()
	if errorCode(err) != want {
		t.Errorf("%s: want %s, got %v", what, want, err)
	}
}
