package delta

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func writeMember(e *codec.Encoder, member model.Member) {
	e.Uint(1, uint64(member.ID))
	e.Uint(2, uint64(member.Version))
	e.Uint(3, member.Weight)
	e.Text(4, member.Domain.Site)
	e.Text(5, member.Domain.Rack)
	e.Text(6, member.Domain.Host)
	e.Text(7, member.Address)
	e.Text(8, member.Path)
	e.Uint(9, uint64(member.Phase))
	e.Uint(10, uint64(member.Refilled))
}

func readMember(d *codec.Decoder) (member model.Member) {
	d.Group(func() {
		switch d.Field() {
		case 1:
			member.ID = tlt.DiskID(d.Uint())
		case 2:
			member.Version = tlt.Epoch(d.Uint())
		case 3:
			member.Weight = d.Uint()
		case 4:
			member.Domain.Site = d.Text()
		case 5:
			member.Domain.Rack = d.Text()
		case 6:
			member.Domain.Host = d.Text()
		case 7:
			member.Address = d.Text()
		case 8:
			member.Path = d.Text()
		case 9:
			if d.Uint() > uint64(model.Lost) {
				d.Unknown()
			}
			member.Phase = model.Phase(d.Uint())
		case 10:
			member.Refilled = model.RunID(d.Uint())
		default:
			d.Unknown()
		}
	})
	return member
}
