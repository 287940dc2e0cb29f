// Package admin is the operator's view of a cluster: it serves a gateway's admin port,
// and has the client that the command line uses for that port.
//
// Its parts:
//
//   - server.go, limits.go, json_routes.go, stream.go: routing, authentication, and the forms of an answer.
//   - client.go: the client. Most routes have their client method beside their handler.
//   - status*.go, health.go, clean_check.go: the cluster's status, and each cause of lowered health.
//   - metrics.go, probes.go: Prometheus metrics, and the liveness and readiness probes.
//   - check*.go: the consistency check, which can be interrupted and resumed.
//   - accounts.go, keys.go, master_key.go: accounts, their access keys, and the master key.
//   - buckets.go, resize.go: buckets' quotas and image sizes.
//   - command.go, warm.go, catalog.go, upgrade.go: disks and sites, the warm tier, the catalog's export, upgrades.
//   - console/: the web console, which relays a browser's requests to the S3 and admin handlers.
//
// The API requires a Signature V4 by the root key, and the metrics a bearer token. The probes are open to anyone.
package admin
