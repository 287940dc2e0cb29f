// Package tools has no code. The packages under it are clients of S3 servers, Flatstore or
// any other. Commands use them, and no server does.
//
//   - importer copies buckets from another S3 server, for `flatstore import`.
//   - bench measures S3 servers side by side, for `flatstore bench`.
package tools
