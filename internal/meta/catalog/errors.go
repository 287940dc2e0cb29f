package catalog

import "errors"

// Unless an error wraps ErrOutcomeUnknown, the call that returned it changed nothing.
var (
	// ErrNoSuchBucket also covers a bucket that was deleted and made again.
	ErrNoSuchBucket = errors.New("no such bucket")
	// ErrBucketExists refuses a name that is taken.
	ErrBucketExists = errors.New("bucket exists")
	// ErrBucketNotEmpty refuses to delete a bucket that has objects, versions or delete markers.
	ErrBucketNotEmpty = errors.New("bucket is not empty")
	// ErrNoSuchKey means that a bucket has no such object.
	ErrNoSuchKey = errors.New("no such key")
	// ErrNoSuchVersion means that a key has no such version.
	ErrNoSuchVersion = errors.New("no such version")
	// ErrLocked refuses to remove a locked version, or to weaken its lock.
	ErrLocked = errors.New("the version is protected by object lock")
	// ErrNoLocking refuses a lock in a bucket that does not have object lock.
	ErrNoLocking = errors.New("bucket does not have object lock")
	// ErrBucketState refuses settings that would undo versioning or object lock.
	ErrBucketState = errors.New("the bucket's state does not allow that")
	// ErrQuota refuses a write that would take a bucket past its quota.
	ErrQuota = errors.New("quota exceeded")
	// ErrExists refuses an account or a key whose name is taken.
	ErrExists = errors.New("exists already")
	// ErrNoSuchAccount means that no account has the name or the address.
	ErrNoSuchAccount = errors.New("no such account")
	// ErrNoSuchAccessKey means that a key was never issued, or has been revoked.
	ErrNoSuchAccessKey = errors.New("no such access key")
	// ErrNoSuchUpload means that an upload never began, or has ended.
	ErrNoSuchUpload = errors.New("no such upload")
	// ErrKeyTooLong refuses a key of more than MaxKeyBytes.
	ErrKeyTooLong = errors.New("key is longer than 1,024 bytes")
	// ErrInvalidKey refuses a key, prefix, delimiter or marker that is not UTF-8 or holds a NUL.
	ErrInvalidKey = errors.New("key is empty, is not UTF-8, or holds a NUL")
	// ErrReplaced means that an object was overwritten or deleted after it was
	// looked up, and its data is gone. Look it up again.
	ErrReplaced = errors.New("object was replaced")
	// ErrBlobTooOld refuses a blob that the sweeper may already have deleted.
	ErrBlobTooOld = errors.New("upload took too long")
	// ErrCellClosed refuses a volume in a cell that is being dropped.
	ErrCellClosed = errors.New("cell is closed")
	// ErrCellChanged refuses a volume that was begun before a cell was depleted.
	ErrCellChanged = errors.New("disks were given up while the volume was written")
	// ErrFull refuses new names while the store is nearly out of space. Deletes go on.
	ErrFull = errors.New("catalog is out of space")
	// ErrContended means that other writers kept winning.
	ErrContended = errors.New("too many concurrent changes to one name")
	// ErrUnavailable means that the store could not be read.
	ErrUnavailable = errors.New("catalog is unavailable")
	// ErrOutcomeUnknown means that a change may have been made, or may yet be.
	// Its blobs must be left alone: if they have no name, the sweeper finds them.
	ErrOutcomeUnknown = errors.New("catalog did not confirm the change")
)
