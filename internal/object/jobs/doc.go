// Package jobs runs a gateway's background jobs: the loop that repeats a job, the lease
// that leaves the work to one gateway, and the health concern when a job keeps failing.
//
// The jobs themselves live in the packages beside this one. Package objects pins long
// reads, frees deleted blobs and sweeps up orphans, package warm packs volumes, and
// package lifecycle applies buckets' rules.
//
// # Adding a job
//
//  1. Make a package for it under internal/object. Package lifecycle is the one to imitate.
//     Name the package in the doc of internal/object, and in the table of layers in
//     docs/internals/architecture.md, which a test checks.
//  2. Write the step: a function that does the work that is due, and returns. Keep its progress
//     in the catalog, since another gateway may run the next step: [catalog.Catalog.SetBookmark]
//     stores progress that is safe to lose. A step that finds no work must write nothing, so that
//     an idle store stays idle. Give each call that could hang a deadline, because a step that
//     never returns does not count as failing.
//  3. If one gateway should do the work for all, make a [Lease] with a new name. Call
//     [Lease.Observe] at the start of every step, and [Lease.Take] before each batch of work.
//     Return Take's error as it is.
//  4. Describe the job in a [Config], and pass that to [New]. With a lease, keep the [Schedule]'s
//     longest wait to half the time that the lease lasts, or less. Otherwise gateways take a failing
//     job from each other, and each [ErrLeaseHeld] counts as a success, which hides the failures.
//  5. In StartObjects, in internal/node, pass [Job.Run] to the node's background method, and add
//     [Job.Concerns] to jobConcerns. A concern is a note under the store's health. Once every step
//     has failed for [ConcernAfter], `flatstore status` and the console show it, and health is degraded.
//
// The package's example shows steps 2 to 4.
package jobs
