//go:build !linux

package tests

import "os/exec"

// dieWithParent cannot be had here.
func dieWithParent(*exec.Cmd) {}
