// Package auth authenticates S3 requests, checks their bodies and evaluates
// access policies.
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
// [Verifier.VerifyForm] does for a browser's POST form what Verify does for a
// request, and checks the form against the policy that was signed. The caller parses
// the multipart body, and keeps the file within the [Form]'s bounds.
//
// [ParseBucketPolicy] and [ParseKeyPolicy] read IAM's policy language, and
// refuse whatever they do not understand. [Policy.Evaluate] says whether one policy
// allows or denies one [Access]. The caller supplies the condition keys, and combines
// the result with other policies, ACLs and ownership. A good signature, on a request
// or on a form, says who is asking and grants nothing.
//
// Signature V2 covers only listed query parameters, and clients' lists lack
// some newer subresources, such as publicAccessBlock. A request that leaves its
// subresource unsigned is refused: those calls need Signature V4.
//
// Every refusal is an [*Error] with the code and status that S3 would give.
// The package does no I/O of its own.
package auth
