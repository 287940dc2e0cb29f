// Package base has the errors that all of Flatstore shares. The packages under it are
// helpers that know nothing of the store, and import nothing of Flatstore outside base.
//
//   - atomicfile writes a private file completely or not at all.
//   - buffer pools memory that is aligned for direct I/O, and bounds its use.
//   - cache keeps bytes that never change, and resists scans.
//   - certs serves a TLS certificate from files that may be replaced.
//   - clock has the sleep that a context can cut short.
//   - codec encodes stored records as numbered fields.
//   - crc32c computes the checksum of tracts.
//   - forwarded finds the client's address behind trusted proxies.
//   - handshake lets two ends of a connection prove that they know a secret.
//   - inorder runs tasks concurrently, and reports them in order.
//   - logqueue writes a log without making its writer wait.
//   - md5x2 computes the MD5 of two uploads on one core.
//   - memo is a bounded map of values that were costly to compute.
//   - s3client sends signed requests to another S3 server.
//   - seal encrypts bytes so that any range can be read alone, and wraps keys.
//   - seeded gives tests randomness that can be replayed.
//   - textfile reads small text files, whatever editor saved them.
//   - throttle holds a flow of bytes to a rate.
//   - traffic counts S3 requests, for the metrics, the console and the access log.
//   - transport protects an HTTP server from clients that stall.
//   - varint writes and reads the numbers and strings of binary messages.
package base
