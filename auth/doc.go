// Package auth authenticates S3 requests and checks their bodies.
//
// [Verifier.Verify] accepts Signature V4 and V2, in headers and in presigned
// URLs. It decides from the request line and the headers alone, so a refused
// client is never asked for its body. What it returns is the request as it was
// signed. A server should act on that [Request]'s query, headers and body, and
// on no second parse of the originals.
//
// [Request.Body] removes aws-chunked framing and checks the length, payload
// hash, chunk signatures and checksum as the bytes stream by. Those bytes are
// unproven until the reader returns io.EOF: store them, but publish nothing
// before then.
//
// Every refusal is an [*Error] with the code and status that S3 would give.
// The package does no I/O of its own and decides nothing about permissions.
package auth
