// Package view caches the cluster's layout in a process, and finds the server of each disk.
package view
