package delta

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func writeDepleted(e *codec.Encoder, cell tlt.TableID, since tlt.Epoch) {
	e.Uint(1, uint64(cell))
	e.Uint(2, uint64(since))
}

func readDepleted(d *codec.Decoder, into *model.Layout) {
	var cell tlt.TableID
	var since tlt.Epoch
	d.Group(func() {
		switch d.Field() {
		case 1:
			cell = tlt.TableID(d.Uint())
		case 2:
			since = tlt.Epoch(d.Uint())
		default:
			d.Unknown()
		}
	})
	if into.Depleted == nil {
		into.Depleted = map[tlt.TableID]tlt.Epoch{}
	}
	into.Depleted[cell] = since
}
