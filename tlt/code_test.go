package tlt_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

// onHosts returns a disk for each letter, on that host, with ids from 1.
func onHosts(hosts string) []tlt.Disk {
	disks := cluster(1, 1, len(hosts))
	for i := range disks {
		disks[i].Domain.Host = hosts[i : i+1]
	}
	return disks
}

func TestParseCode(t *testing.T) {
	for text, want := range map[string]tlt.Code{
		"10+4": {Data: 10, Parity: 4}, "2+2": {Data: 2, Parity: 2}, "6 + 3": {Data: 6, Parity: 3}, "24+8": {Data: 24, Parity: 8},
	} {
		if got, err := tlt.ParseCode(text); got != want || err != nil || got.String() != strings.ReplaceAll(text, " ", "") {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "10", "10+", "+4", "10,4", "10+4+1", "10++4", "-10+4", "1+2", "4+1", "25+8", "266+4", "a+b"} {
		if got, err := tlt.ParseCode(text); got != (tlt.Code{}) || err == nil {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestACodeThatDoesNotFitSaysWhy(t *testing.T) {
	for _, test := range []struct {
		code     tlt.Code
		disks    []tlt.Disk
		replicas int
		reason   string
	}{
		{tlt.Code{}, cluster(1, 1, 14), 3, "is not a code"},
		{tlt.Code{Data: 13, Parity: 1}, cluster(1, 1, 14), 2, "is not a code"},
		{tlt.Code{Data: 30, Parity: 3}, cluster(1, 1, 40), 3, "is not a code"},
		{tlt.Code{Data: 10, Parity: 4}, cluster(1, 1, 13), 3, "needs 14 disks, and there are 13"},
		{tlt.Code{Data: 10, Parity: 4}, nil, 3, "there are 0"},
		{tlt.Code{Data: 2, Parity: 2}, cluster(1, 1, 4), 2, "takes 2.00×"},
		{tlt.Code{Data: 4, Parity: 2}, cluster(1, 1, 6), 4, "loss of 2 disks, and the hot tier of 3"},
		{tlt.Code{Data: 10, Parity: 4}, cluster(1, 3, 10), 3, "5 shards in one host"},
		{tlt.Code{Data: 10, Parity: 4}, cluster(3, 10, 1), 3, "5 shards in one rack"},
		{tlt.Code{Data: 4, Parity: 2}, onHosts("aaaabbc"), 3, "3 shards in one host"},
	} {
		if err := test.code.Fits(test.disks, test.replicas); !errors.Is(err, tlt.ErrNoCode) || !strings.Contains(err.Error(), test.reason) {
			t.Errorf("%s: got %v, want %q", test.code, err, test.reason)
		}
	}
}

func TestChooseCode(t *testing.T) {
	for _, test := range []struct {
		disks    []tlt.Disk
		replicas int
		want     string
	}{
		{cluster(1, 1, 14), 3, "10+4"},
		{cluster(1, 100, 2), 3, "10+4"},
		{cluster(1, 4, 4), 3, "10+4"},
		{cluster(3, 2, 2), 3, "8+4"},
		{cluster(1, 2, 10), 3, "4+4"},
		{cluster(1, 1, 6), 3, "4+2"},
		{cluster(1, 1, 5), 2, "3+2"},
		{cluster(1, 1, 4), 3, "2+2"},
		{cluster(1, 1, 14), 6, "9+5"},
		{cluster(1, 1, 3), 3, "needs 4 disks"},
		{cluster(1, 1, 14), 1, "one copy"},
		{cluster(1, 2, 10), 2, "loss of a host"},
		{onHosts("aaaaaaaaaaaaaab"), 3, "loss of a host"},
	} {
		code, err := tlt.ChooseCode(test.disks, test.replicas)
		if code.String() != test.want && (!errors.Is(err, tlt.ErrNoCode) || !strings.Contains(err.Error(), test.want)) {
			t.Errorf("%d disks, %d copies: got %s, %v, want %q", len(test.disks), test.replicas, code, err, test.want)
		}
	}
}

func TestCodesAcrossSites(t *testing.T) {
	for _, test := range []struct {
		sizes    []int
		replicas int
		want     string
	}{
		{[]int{14, 14, 14}, 3, "10+4 in [a b c]"},
		{[]int{14, 14}, 3, "10+4 in [a b]"},
		{[]int{14, 2, 14}, 3, "10+4 in [a c]"},
		{[]int{14, 14, 6}, 3, "4+2 in [a b c]"},
		{[]int{14, 6, 14, 14}, 3, "10+4 in [a c d]"},
		{[]int{6, 6}, 3, "too few sites"},
		{[]int{4, 4, 4}, 3, "too few sites"},
		{[]int{40, 1}, 3, "too few sites"},
		{[]int{14, 14, 14}, 1, "one copy"},
	} {
		var disks []tlt.Disk
		for site, size := range test.sizes {
			for range size {
				disks = append(disks, tlt.Disk{Domain: tlt.Domain{Site: string(rune('a' + site))}})
			}
		}
		code, err := tlt.ChooseCode(disks, test.replicas)
		sites, _ := code.Sites(disks, test.replicas)
		if got := fmt.Sprint(code, " in ", sites, " ", err); !strings.Contains(got, test.want) {
			t.Errorf("sites of %v: got %s, want %s", test.sizes, got, test.want)
		}
	}
}

// mostInADomain counts the slots of the fullest domain of any row, without the help of the package.
func mostInADomain(table *tlt.Table, disks []tlt.Disk, level tlt.Level) (most int) {
	for _, row := range table.Rows {
		counts := map[[4]any]int{}
		for _, slot := range row.Slots {
			domain, name := disks[slot.Disk-1].Domain, [4]any{}
			copy(name[:1+tlt.SiteLevel-level], []any{domain.Site, domain.Rack, domain.Host, slot.Disk})
			counts[name]++
			most = max(most, counts[name])
		}
	}
	return most
}

func TestACodeFitsJustIfItsCellIsSmallerThanTheCopiesAndSurvivesNoLess(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := drawSpec(t, 16, similarWeight())
		disks := spec.Disks
		if len(disks) < 4 {
			t.Skip("no code has so few shards")
		}
		for i, disk := range disks {
			disks[i].Domain = tlt.Domain{Rack: disk.Domain.Site + "/" + disk.Domain.Rack, Host: disk.Domain.Host}
		}
		replicas := rapid.IntRange(2, 4).Draw(t, "replicas")
		spec.Width = replicas
		level := build(t, spec).Survives(disks)

		code, err := tlt.ChooseCode(disks, replicas)
		chosen := err == nil && rapid.Bool().Draw(t, "chosen")
		if !chosen {
			code.Data = rapid.IntRange(2, len(disks)-2).Draw(t, "data")
			code.Parity = rapid.IntRange(2, len(disks)-code.Data).Draw(t, "parity")
		}
		spec.Width, spec.Data = code.Width(), code.Data
		cell := build(t, spec)
		spread := mostInADomain(cell, disks, level) <= code.Parity
		if got := cell.Survives(disks); (got >= level) != spread {
			t.Fatalf("%s is said to survive a %s, and has %d shards in a %s", code, got, mostInADomain(cell, disks, level), level)
		}
		good := spread && code.Parity >= replicas-1 && code.Width() < replicas*code.Data
		if fits := code.Fits(disks, replicas); (fits == nil) != good || (chosen && !good) {
			t.Fatalf("%s beside %d copies that survive a %s: %v", code, replicas, level, fits)
		}
		if good && err != nil && code.Parity <= 4 && code.Width() <= 14 {
			t.Fatalf("%s fits, but: %v", code, err)
		}
	})
}

func TestACellSurvivesByItsCurrentSlots(t *testing.T) {
	disks, cell := onHosts("aabbcc"), tableOf([]tlt.DiskID{1, 2, 3, 4, 5, 6})
	cell.Data = 4
	for away, want := range []tlt.Level{tlt.HostLevel, tlt.DiskLevel, tlt.None, tlt.None} {
		if got := cell.Survives(disks); got != want {
			t.Errorf("with %d away it survives a %s, want %s", away, got, want)
		}
		cell.Rows[0].Slots[away].State = tlt.Away
	}
}

func TestAShardIsReleasedOnlyByAWholeRowThatHasItElsewhere(t *testing.T) {
	cell := tableOf([]tlt.DiskID{1, 2, 3, 4})
	cell.Data = 2
	if cell.Releases(0, 2, 1) || !cell.Releases(0, 2, 0) || !cell.Releases(0, 5, 0) {
		t.Error("a whole row must release all but each disk's own column")
	}
	cell.Rows[0].Slots = append(cell.Rows[0].Slots, tlt.Slot{Disk: 5, Column: 3, State: tlt.Filling, Pending: true})
	if cell.Releases(0, 2, 0) || !cell.Places(0, 5, 3) || cell.Places(0, 5, 0) {
		t.Error("a pending slot must hold its column's shard, and its row release nothing")
	}
}

func TestACellKeepsItsCode(t *testing.T) {
	code, disks := tlt.Code{Data: 4, Parity: 2}, cluster(1, 1, 7)
	cell := build(t, tlt.Spec{ID: 2, Epoch: 1, Width: 6, Data: 4, Disks: disks})
	checkRoundTrip(t, cell, new(tlt.Table))
	checkRoundTrip(t, cell.Share(1), new(tlt.Share))
	if cell.Code() != code || cell.Doubled(2).Code() != code || cell.Share(1).Data != 4 || sampleTable().Code() != (tlt.Code{}) {
		t.Error("a code was lost, or made up")
	}
	if _, err := cell.Rebalance(disks, 7, 0); !errors.Is(err, tlt.ErrWidth) {
		t.Errorf("widening: %v", err)
	}
}

// This is format 1 of a 2+2 cell, less its checksum. Every later release must read it.
const goldenCell = "46544c54 01  02 00 8404 01  04 0000000000000001 0000000000000002 0000000000000003 0000000000000004  00 00 06 00 04 02"

func TestACellsEncodingIsPinned(t *testing.T) {
	cell := tableOf([]tlt.DiskID{4, 1, 3, 2})
	cell.ID, cell.Data = 2, 2
	if got := marshal(t, cell); !bytes.Equal(got, seal(unhex(t, goldenCell))) {
		t.Errorf("encoded as %x", got)
	}
}

func TestDataColumnsThatMakeNoCodeAreRefused(t *testing.T) {
	for data, shape := range map[int]string{1: "8402", 4: "8408", 5: "840a", -1: "84fe03"} {
		cell := tableOf([]tlt.DiskID{4, 1, 3, 2})
		cell.Data = data
		_, built := tlt.Build(tlt.Spec{ID: 2, Width: 4, Data: data, Disks: cluster(1, 1, 4)})
		_, encoded := cell.MarshalBinary()
		decoded := new(tlt.Table).UnmarshalBinary(seal(unhex(t, strings.Replace(goldenCell, "8404", shape, 1))))
		if !errors.Is(built, tlt.ErrWidth) || !errors.Is(encoded, tlt.ErrCorrupt) || !errors.Is(decoded, tlt.ErrCorrupt) {
			t.Errorf("%d of 4: built %v, encoded %v, decoded %v", data, built, encoded, decoded)
		}
	}
}
