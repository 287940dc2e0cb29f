// Package tests runs the flatstore binary as its users do: real processes, real
// disks and real clients, on loopback.
//
// Build tags add the suites that need more than Go: clients needs aws-cli, restic,
// rclone, s3cmd and Chromium, compose needs Docker and aws-cli, and privileged needs
// root for loop devices.
package tests
