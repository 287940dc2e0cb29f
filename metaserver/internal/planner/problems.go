package planner

import (
	"fmt"
	"strings"
)

// A problem says what is wrong with a disk, and then what to do. It follows "disk ID is away: ".
const (
	// A disk that a new leader has not heard from may only be starting, so this
	// does not suggest declaring it lost.
	unheardProblem = "it has not been heard from. Check that its tractserver runs, and can reach the metaservers"
	silentProblem  = "it sends no heartbeats. Check that its tractserver runs, and can reach the metaservers. " + lastResort
	lateProblem    = "it is always late, and much slower than the other disks. It is set aside until it is prompt again. " + lateAdvice
	// lateButNeeded follows "disk ID ", for a late disk that some rows still use.
	lateButNeeded = "is always late, and much slower than the other disks. It is set aside where rows can do without it, but some cannot. " + lateAdvice

	lateAdvice = "Check its drive, and the load on its host. To retire it, run `flatstore disk drain ID`"
	lastResort = "Only if the disk is gone for good, run `flatstore disk lost ID`"
)

func probeProblem(err error) string {
	return fmt.Sprintf("it fails probes: %v. Check its drive, and that the metaservers can reach its tractserver. %s", err, lastResort)
}

func failedProblem(failure string) string {
	return fmt.Sprintf("%s. Check its drive and cable, and then restart its tractserver. %s", strings.TrimSuffix(failure, "."), lastResort)
}
