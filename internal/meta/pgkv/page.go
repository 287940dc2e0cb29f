package pgkv

import (
	"bytes"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Both queries take the start, the end, and the most entries and bytes of a page.
// They return the page and the entry after it, which shows that there is more.
const (
	selectRange = `
		SELECT key, value, revision FROM (
			SELECT key, value, revision, row_number() OVER so_far AS entries,
				sum(length(key) + length(value)) OVER so_far - length(key) - length(value) AS bytes_before
			FROM (
				SELECT key, value, revision FROM flatstore_entries
				WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3::BIGINT + 1
			) AS candidates
			WINDOW so_far AS (ORDER BY key ROWS UNBOUNDED PRECEDING)
		) AS measured
		WHERE entries <= 2 OR bytes_before <= $4::BIGINT ORDER BY key`

	// selectGroups lists with a delimiter, and seeks once for each entry. It also
	// takes the delimiter, the number of bytes to skip before looking for it, and
	// a ceiling: a group's name followed by the ceiling sorts above all of the
	// group's keys, and below all later keys.
	selectGroups = `
		WITH RECURSIVE page (key, value, revision, entries, size) AS (
			(SELECT key, value, revision, 1::BIGINT, (length(key) + length(value))::BIGINT
			FROM flatstore_entries WHERE key >= $1 AND key < $2 ORDER BY key LIMIT 1)
		UNION ALL
			SELECT successor.key, successor.value, successor.revision,
				page.entries + 1, page.size + length(successor.key) + length(successor.value)
			FROM page, LATERAL (
				SELECT key, value, revision FROM flatstore_entries
				WHERE key < $2 AND key > CASE position($5::BYTEA IN substr(page.key, $6::INT4 + 1))
					WHEN 0 THEN page.key
					ELSE substr(page.key, 1, $6::INT4 + position($5::BYTEA IN substr(page.key, $6::INT4 + 1)) - 1)
						|| $5::BYTEA || $7::BYTEA
				END
				ORDER BY key LIMIT 1
			) AS successor
			WHERE page.entries <= $3::BIGINT AND (page.entries = 1 OR page.size <= $4::BIGINT)
		)
		SELECT key, value, revision FROM page ORDER BY entries`
)

// queuePage has the batch fill page.
func queuePage(batch *pgx.Batch, r kv.Range, page *kv.Page) {
	// All keys but the empty one take a byte, so no page has more entries than this.
	limit := min(r.Limit, kv.MaxRangeBytes+1)
	sql, arguments := selectRange, []any{notNull(r.Start), upperBound(r.End), limit, kv.MaxRangeBytes}
	if len(r.Delimiter) > 0 && r.DelimiterFrom < kv.MaxKeyBytes {
		sql, arguments = selectGroups, append(arguments, r.Delimiter, r.DelimiterFrom, ceiling())
	}
	var entry kv.Entry
	sizeBytes := 0
	queueRows(batch, sql, arguments, entryColumns(&entry), func() {
		sizeBytes += len(entry.Key) + len(entry.Value)
		page.More = len(page.Entries) == limit || len(page.Entries) > 0 && sizeBytes > kv.MaxRangeBytes
		if !page.More {
			page.Entries = append(page.Entries, entry)
		}
	})
}

// ceiling returns a string above every key.
func ceiling() []byte { return bytes.Repeat([]byte{0xff}, kv.MaxKeyBytes+1) }

func upperBound(end []byte) []byte {
	if len(end) == 0 {
		return ceiling()
	}
	return end
}
