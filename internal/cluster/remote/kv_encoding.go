package remote

import (
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// The messages of a read. A transaction has its own encoding.
//
//	query   | list of keys | list of counters | list of range |
//	range   | start | end | limit: signed | delimiter | delimiter from: signed |
//	result  | revision | list of entry | list of counters: signed | low on space: flag | list of page |
//	entry   | key | value | revision |
//	page    | list of entry | more: flag |
const (
	minRangeBytes = 5
	minEntryBytes = 3
	minPageBytes  = 2
)

func appendQuery(buf []byte, query kv.Query) []byte {
	buf = appendList(appendList(buf, query.Keys, varint.AppendBytes), query.Counters, varint.AppendBytes)
	return appendList(buf, query.Ranges, func(buf []byte, r kv.Range) []byte {
		buf = varint.AppendInt(varint.AppendBytes(varint.AppendBytes(buf, r.Start), r.End), r.Limit)
		return varint.AppendInt(varint.AppendBytes(buf, r.Delimiter), r.DelimiterFrom)
	})
}

func (d *decoder) query() kv.Query {
	return kv.Query{
		Keys: readListUpTo(d, kv.MaxItems, 1, d.bytesOrNil), Counters: readListUpTo(d, kv.MaxItems, 1, d.bytesOrNil),
		Ranges: readListUpTo(d, kv.MaxItems, minRangeBytes, func() kv.Range {
			return kv.Range{Start: d.bytesOrNil(), End: d.bytesOrNil(), Limit: d.integer(), Delimiter: d.bytesOrNil(), DelimiterFrom: d.integer()}
		}),
	}
}

func appendResult(buf []byte, result kv.Result) []byte {
	buf = appendList(varint.AppendUint(buf, result.Revision), result.Entries, appendEntry)
	buf = varint.AppendBool(appendList(buf, result.Counters, varint.AppendInt), result.LowOnSpace)
	return appendList(buf, result.Pages, func(buf []byte, page kv.Page) []byte {
		return varint.AppendBool(appendList(buf, page.Entries, appendEntry), page.More)
	})
}

func (d *decoder) result() kv.Result {
	return kv.Result{
		Revision: d.revision(), Entries: d.entries(), Counters: readList(d, 1, d.Int), LowOnSpace: d.Bool(),
		Pages: readList(d, minPageBytes, func() kv.Page { return kv.Page{Entries: d.entries(), More: d.Bool()} }),
	}
}

func appendEntry(buf []byte, entry kv.Entry) []byte {
	return varint.AppendUint(varint.AppendBytes(varint.AppendBytes(buf, entry.Key), entry.Value), entry.Revision)
}

func (d *decoder) entries() []kv.Entry {
	return readList(d, minEntryBytes, func() kv.Entry {
		return kv.Entry{Key: d.bytesOrNil(), Value: d.bytesOrNil(), Revision: d.revision()}
	})
}

func (d *decoder) revision() kv.Revision { return kv.Revision(d.Uint()) }
