// Package identity has no code of its own. The packages under it say who a
// caller is, and what that caller may do. None of them handles HTTP.
//
//   - accounts makes accounts and their access keys, and says whose a key is.
//   - access decides whether a caller may take an action on a bucket or an object.
//
// The top-level package auth checks signatures and reads the language of
// policies. The catalog stores accounts, keys, policies and ACLs.
package identity
