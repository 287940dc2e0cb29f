// Package tlt implements the tract locator table of Flat Datacenter Storage
// (Nightingale et al., OSDI 2012), with which a client finds the disks of any
// tract without asking a server.
//
// A [Table] is a list of rows, each naming one disk for every copy of a tract.
// [Table.Locate] maps a tract to its row. [Build] chooses the rows, with three
// aims, in order of priority:
//
//  1. Spread. A row never has a disk twice, and is spread as evenly as the
//     cluster allows over sites, then racks, then hosts. [Table.Survives]
//     reports what that protects against.
//  2. Weight. A disk appears in proportion to its weight, as far as the spread
//     allows. [Table.UnusableWeight] reports what the spread costs.
//  3. Pairs. Any two disks that the spread allows in one row do share a row, so
//     that all disks take part in the repair of one.
//
// [Table.Rebalance] pursues the same aims with few moves as disks come and go,
// and [Table.Doubled] lengthens a table that they have outgrown.
//
// A cell is a table whose rows hold the shards of an erasure [Code] in place of
// copies. [ChooseCode] picks one that survives no less than the copies do.
//
// A table has a compact binary form, and so has the [Share] of it that each
// disk keeps.
//
// The package does no I/O and reads no clock. Its only randomness comes from
// the seed that it is given.
//
// # Files
//
//   - Types: table.go, id.go, id_text.go, disk.go, level.go, code.go, errors.go.
//   - Failure domains and shares: tree.go, spread.go, weight.go, placer.go.
//   - Building: build.go, draft.go, grid.go, double.go.
//   - Rebalancing: rebalance.go, balancer.go, leveller.go, lightest.go.
//   - What fits the disks: fit.go (erasure codes), capacity.go.
//   - Encoding: encode.go, decode.go, share.go, check.go.
package tlt
