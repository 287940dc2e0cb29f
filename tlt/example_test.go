package tlt_test

import (
	"fmt"
	"log"

	"github.com/flatstore/flatstore/tlt"
)

func Example() {
	// Weights are in terabytes. Rack c is half the size of the others.
	disks := []tlt.Disk{
		{ID: 1, Weight: 8, Domain: tlt.Domain{Rack: "a"}},
		{ID: 2, Weight: 8, Domain: tlt.Domain{Rack: "a"}},
		{ID: 3, Weight: 16, Domain: tlt.Domain{Rack: "b"}},
		{ID: 4, Weight: 8, Domain: tlt.Domain{Rack: "c"}},
	}
	table, err := tlt.Build(tlt.Spec{ID: tlt.Hot, Epoch: 1, Width: 3, Disks: disks, Seed: 42})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("survives the loss of a", table.Survives(disks))
	fmt.Println("unusable:", table.UnusableWeight(disks), "TB")

	blob := tlt.GUID{0xf1, 0xa7}
	for tract := range int64(3) {
		index := table.Locate(blob, tract)
		fmt.Printf("tract %d is in row %d, on disks", tract, index)
		for _, slot := range table.Rows[index].Slots {
			fmt.Printf(" %d", slot.Disk)
		}
		fmt.Println()
	}
	// Output:
	// survives the loss of a rack
	// unusable: 16 TB
	// tract 0 is in row 9, on disks 1 3 4
	// tract 1 is in row 10, on disks 3 2 4
	// tract 2 is in row 11, on disks 4 1 3
}
