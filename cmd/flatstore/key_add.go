package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/textfile"
	"github.com/flatstore/flatstore/internal/cluster/secret"
)

type keyAddFlags struct {
	client          clientFlags
	request         admin.KeyRequest
	policy, expires string
}

func newKeyAddCommand() *cobra.Command {
	var f keyAddFlags
	cmd := &cobra.Command{
		Use:   "add --account NAME",
		Short: "Issue a key to an account",
		Long: "Issue a key to an account. Its secret is printed once, and cannot be shown again.\n\n" +
			"A key can do what its account can, within its limits. With --bucket it can make that bucket\n" +
			"and use it, but cannot change its settings, delete it or bypass governance.\n\n" +
			"A key of your own choice can also come from FLATSTORE_NEW_ACCESS_KEY and FLATSTORE_NEW_SECRET_KEY,\n" +
			"or the files named by the same with _FILE. Other users of this machine can read a flag.",
		Example: "  flatstore key add --account photos\n" +
			"  flatstore key add --account backups --bucket laptop\n" +
			"  flatstore key add --account photos --bucket albums --read-only --expires 30d\n" +
			"  flatstore key add --account photos --policy uploader.json --json\n" +
			"  FLATSTORE_NEW_SECRET_KEY_FILE=app.secret flatstore key add --account photos --access-key app",
		Args: cobra.NoArgs,
		RunE: f.client.runE(f.run),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.request.Account, "account", "", "`name` of the account that the key acts for")
	flags.StringVar(&f.request.AccessKey, "access-key", "", "the new access `key` (default: generated)")
	flags.StringVar(&f.request.SecretKey, "secret-key", "", "its `secret` (default: generated)")
	flags.StringVar(&f.request.Bucket, "bucket", "", "limit the key to the bucket of this `name`")
	flags.BoolVar(&f.request.ReadOnly, "read-only", false, "limit the key to reading and listing")
	flags.StringVar(&f.policy, "policy", "", "limit the key to what the IAM policy in this `file` allows")
	flags.StringVar(&f.expires, "expires", "", "`when` the key stops working: 12h, 30d, 2031-01-31 (at 00:00 UTC) or 2031-01-31T18:00:00+01:00")
	// FLATSTORE_ACCESS_KEY and FLATSTORE_SECRET_KEY hold the root key, not the key to issue.
	keepFromEnvironment(flags, "access-key", "secret-key")
	f.client.registerWithJSON(flags)
	completeFlag(cmd, "bucket", completeBuckets(&f.client))
	completeFlag(cmd, "account", completeFrom(&f.client, (*admin.Client).Accounts, func(accounts []admin.Account) []string {
		return mapToStrings(accounts, func(account admin.Account) string { return account.Name })
	}))
	return cmd
}

func (f *keyAddFlags) run(cmd *cobra.Command, client *admin.Client, _ []string) error {
	if err := f.fillRequest(cmd); err != nil {
		return err
	}
	key, err := client.AddKey(cmd.Context(), f.request)
	if key.BucketOwner != "" && key.BucketOwner != key.Account {
		fmt.Fprintf(cmd.ErrOrStderr(), "flatstore: the bucket %s belongs to the account %s, so this key can do there only what the bucket's policy or ACL grants to %s\n",
			key.Bucket, key.BucketOwner, key.Account)
	}
	return f.client.print(cmd, key, err, func(out io.Writer) {
		fmt.Fprintf(out, "Access key\t%s\nSecret key\t%s\nAccount\t%s\nLimits\t%s\nExpires\t%s\n\nThe secret key cannot be shown again.\n",
			key.AccessKey, key.SecretKey, key.Account, describeLimits(key.Key), describeExpiry(key.Key))
	})
}

// fillRequest fills in the parts of the request that are not plain flags.
func (f *keyAddFlags) fillRequest(cmd *cobra.Command) (err error) {
	// A script's unset variable must not yield a key with no limits.
	for _, name := range []string{"access-key", "secret-key", "bucket", "policy", "expires"} {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	if f.request.Account == "" {
		return errors.New("give --account: `flatstore account list` shows them, and `flatstore account add` makes one")
	}
	if f.expires != "" {
		if f.request.Expires, err = parseExpiry(f.expires, time.Now()); err != nil {
			return err
		}
	}
	if f.policy != "" {
		if f.request.Policy, err = readPolicy(f.policy); err != nil {
			return fmt.Errorf("--policy: %w", err)
		}
	}
	return errors.Join(findUnlessGiven(secret.NewAccessKey, &f.request.AccessKey), findUnlessGiven(secret.NewSecretKey, &f.request.SecretKey))
}

func findUnlessGiven(name secret.Name, value *string) (err error) {
	if *value == "" {
		*value, err = optionalSecret(secret.Find(name, ""))
	}
	return err
}

// readPolicy parses the file here too, so that the error can name it.
func readPolicy(path string) (*string, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(json.RawMessage))); ok && text != "" {
		return nil, fmt.Errorf("%s is not JSON: line %d: %w", path, 1+strings.Count(text[:max(0, syntax.Offset-1)], "\n"), syntax)
	}
	_, err = auth.ParseKeyPolicy([]byte(text))
	if refusal, ok := errors.AsType[*auth.Error](err); ok {
		return nil, fmt.Errorf("%s: %s", path, refusal.Message)
	}
	return &text, err
}

func parseExpiry(text string, now time.Time) (time.Time, error) {
	if count, ok := strings.CutSuffix(text, "d"); ok {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil && days > 0 {
			return now.UTC().AddDate(0, 0, int(days)), nil
		}
	}
	if duration, err := time.ParseDuration(text); err == nil && duration > 0 {
		return now.Add(duration), nil
	}
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if at, err := time.Parse(layout, text); err == nil && at.After(now) {
			return at, nil
		} else if err == nil {
			return time.Time{}, fmt.Errorf("--expires %s has passed", text)
		}
	}
	return time.Time{}, fmt.Errorf("--expires %q: want a duration such as 12h or 30d, a date such as 2031-01-31, or a time such as 2031-01-31T18:00:00Z", text)
}
