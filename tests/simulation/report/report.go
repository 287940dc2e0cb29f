// Package report is what one run of the simulation tells the program that started it.
package report

import "time"

// Prefix opens the line of standard output that has a Run, as JSON.
const Prefix = "simulated: "

// A Run is the outcome of one seed.
type Run struct {
	// Failure says which promise was broken, or is empty.
	Failure   string
	Simulated time.Duration
	Counts    Counts
}

// A Section is one kind of thing that is counted.
type Section string

// The values are headings in the report.
const (
	Shapes   Section = "Clusters"
	Faults   Section = "Faults"
	Operator Section = "What the operator did unasked"
	Remedies Section = "What the operator did because status said so"
	Requests Section = "Requests"
	Outcomes Section = "Checks and outcomes"
	Logged   Section = "Paths that the servers logged"
)

// Sections returns them all, in the order in which they are printed.
func Sections() []Section {
	return []Section{Shapes, Faults, Operator, Remedies, Requests, Outcomes, Logged}
}

// Counts says how often each thing happened.
type Counts map[Section]map[string]int

// Add counts something so many more times.
func (c Counts) Add(section Section, name string, times int) {
	if c[section] == nil {
		c[section] = map[string]int{}
	}
	c[section][name] += times
}
