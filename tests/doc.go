// Package tests runs the flatstore binary as its users do: real processes, real
// disks and real clients, on loopback.
//
// Build tags add the suites that need more than Go: awscli needs aws-cli, compose
// needs Docker too, and privileged needs root for loop devices.
package tests
