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
//  2. Write the step: a function that does the work that is due, and returns. Keep its progress
//     in the catalog, since another gateway may run the next step. A step that finds no work
//     must write nothing, so that an idle store stays idle.
//  3. If one gateway should do the work for all, make a [Lease] with a new name. Call
//     [Lease.Observe] at the start of every step, and [Lease.Take] before each batch of work.
//     Return Take's error as it is.
//  4. Describe the job in a [Config], and pass that to [New].
//  5. In StartObjects, in internal/node, start [Job.Run] and add [Job.Concerns] to the
//     node's concerns. `flatstore status` and the console then show the job's failures.
//
// The package's example shows steps 2 to 4.
package jobs
