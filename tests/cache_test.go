package tests

import (
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestACacheNeverAnswersForANameOrAKeyThatHasChanged(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 2})
	key := c.issue("root", "--read-only")
	writer, reader := c.withBucket(), c.gateways[1].clientWith(key)
	var data []byte
	for seed := range uint64(20) {
		data = seeded.Bytes(seed, 100_000)
		must(t, writer.put(t.Context(), "photo", data))
		reader.expect("photo", data)
		reader.expect("photo", data)
	}

	// With no disk left, only the cache can have the bytes.
	killAll(c.tractservers)
	reader.expect("photo", data)
	c.order("key", "revoke", key.AccessKey)
	expectCode(t, "InvalidAccessKeyId", "GET with a revoked key", errorOf(reader.get(t.Context(), "photo")))
	must(t, writer.delete(t.Context(), "photo"))
	expectCode(t, "NoSuchKey", "GET after a delete", errorOf(c.gateways[1].client().get(t.Context(), "photo")))
}
