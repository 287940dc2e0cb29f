package catalog

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func encodeAccount(account *Account) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Text(1, account.Name)
	e.Text(2, account.Email)
	e.Time(3, account.Created)
	return e.Record()
}

func decodeAccount(entry kv.Entry) (*Account, error) {
	account := new(Account)
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			account.Name = d.Text()
		case 2:
			account.Email = d.Text()
		case 3:
			account.Created = d.Time()
		default:
			d.Unknown()
		}
	}
	return account, decoded(entry, &d)
}

func encodeKey(key *Key) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Text(1, key.Account)
	e.Bytes(2, key.WrappedSecret)
	e.Bytes(3, key.Policy)
	e.Time(4, key.Created)
	e.Time(5, key.Expires)
	return e.Record()
}

func decodeKey(entry kv.Entry) (*Key, error) {
	key := &Key{AccessKey: string(entry.Key[1:]), Issue: Revision(entry.Revision)}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			key.Account = d.Text()
		case 2:
			key.WrappedSecret = d.Bytes()
		case 3:
			key.Policy = d.Bytes()
		case 4:
			key.Created = d.Time()
		case 5:
			key.Expires = d.Time()
		default:
			d.Unknown()
		}
	}
	return key, decoded(entry, &d)
}
