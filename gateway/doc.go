// Package gateway serves S3 over HTTP. A gateway keeps no state of its own, so
// any number may share a catalog.
//
// # The path of a request
//
// Every request passes through these files, in this order:
//
//   - server.go, serve.go, first_buckets.go: the configuration, and starting and stopping.
//   - dispatch.go: the entry point. It verifies the signature, with package auth, and runs the steps below.
//   - call.go, target.go, connection.go: a call is one request and its response; its target is the bucket and key.
//   - router.go, routes.go, routes_settings.go: the table of S3 operations, and the choice of a row.
//   - unsupported.go: refuses the headers and parameters that the chosen operation would ignore.
//   - authorize.go, access_rule.go, policy_conditions.go: turn the request into a question
//     for internal/identity/access, which decides whether the caller is allowed.
//   - The operation's handler, from the next section.
//   - response.go, errors.go, error_codes.go: the response, or the S3 error.
//   - report.go: the log and the traffic figures.
//
// limits.go and memory.go bound what a client can hold. The package internal/s3xml reads and writes XML.
//
// # Handlers
//
// Objects:
//
//   - get.go, range.go, attributes.go: GET and HEAD, byte ranges, GetObjectAttributes and RestoreObject.
//   - put.go, copy.go, copy_source.go, delete.go: PUT, copies and deletes.
//   - form.go, form_post.go: uploads from a browser's form.
//   - multipart.go, multipart_complete.go, multipart_checksum.go, multipart_list.go: uploads in parts.
//   - new_object.go: what any of those writes asks for besides the bytes: headers, ACL, tags, lock and encryption.
//   - metadata.go, checksum.go, etag.go, preconditions.go: stored headers, checksums, ETags, and If-Match and its like.
//
// Buckets:
//
//   - bucket.go, bucket_create.go, names.go: making, listing and deleting buckets.
//   - list.go, list_page.go: listing objects, and the paging that all listings share.
//   - bucket_settings.go: helpers that store, read and delete a setting.
//   - unimplemented_settings.go: fixed answers for the settings that Flatstore lacks.
//
// Features, each with its bucket setting and its effect on objects:
//
//   - acl.go, acl_request.go, ownership.go, policy.go, public_access.go
//   - cors.go, lifecycle.go, tags.go, versioning.go
//   - encryption.go, encryption_bucket.go
//   - lock.go, lock_bucket.go
//   - resize.go, resize_bucket.go, resize_cache.go
//
// # Adding a bucket setting
//
// Copy public_access.go for a setting of a few values, which every request reads with
// the bucket's record. Copy cors.go for a larger one, which is stored as a document of its own.
//
//  1. Storage, in internal/meta/catalog. For a few values, add a field to Settings, and give
//     it an unused field number in both writeSettingsFields and readSettingsField. For a document,
//     add a DocumentKind just before documentKinds. An older release cannot read a bucket that has
//     either, so the PUT must be refused until the cluster's format number allows it: follow "Adding
//     a field to a record" in that package's doc. No setting needs that check yet, so the first one
//     must add to Config a function that returns the number, which rises while the gateway runs.
//     Set it in newGateway, in internal/node/frontend, from the Format of the node's View.Layout.
//  2. The handlers, in a new file here. Declare the XML document as a struct, read it with
//     call.readSetting, and check it. Store a few values with Server.updateSettings, and a
//     document with Server.storeXML. Code that acts on a document gets it from parsedDocument.
//  3. The routes: add a row to bucketSettings, which names the subresource, the operations and
//     the actions. getDocument, deleteDocument and clearSetting are ready-made handlers. If the
//     setting has a row in unimplementedSettings, remove that row, and its cases in
//     unimplemented_settings_test.go. Signature V2 is refused for a subresource that
//     isSubresourceV2, in package auth, does not list.
//  4. The error for a GET of the absent setting: add it in error_codes.go, and to the 404s there.
//     For some settings, such as logging, S3 answers 200 with an empty document instead. Those need
//     no error, and a GET handler of their own in place of getDocument.
//  5. The actions, if AWS does not define them: add them to ownActions in package auth,
//     or no policy can name them.
//  6. Import, in internal/tools/importer: list the subresource in carriedSettings to copy it, or
//     in droppedSettings to report its loss, but not in both. Export, backup and restore need
//     no change: they copy the catalog's records as they are.
//  7. Add each operation to operations in operations_test.go, and to docs/reference/s3.md, and
//     the new file to this page. Tests fail until you do.
package gateway
