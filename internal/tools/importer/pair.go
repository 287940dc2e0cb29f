package importer

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// importVersion finds a version's copy, or makes one. If due is false, an earlier pass should have copied it.
func (k *key) importVersion(ctx context.Context, v version, due bool) error {
	theirs := &object{version: v}
	ours, err := k.pair(ctx, theirs)
	switch {
	case err != nil:
	case ours != nil && due:
		return k.refresh(ctx, theirs, ours)
	case ours != nil:
	case due:
		err = k.appendVersion(ctx, theirs)
	default:
		if err = k.describeSource(ctx, theirs); err == nil {
			err = &permanentError{Missing, "it has not been copied"}
		}
	}
	reason := neverCopied(err)
	if reason == "" {
		return err
	}
	// Newer versions need not wait for one that will never come.
	k.skipped = true
	if due {
		k.note(Missing, v, "%s", reason)
	}
	return nil
}

// neverCopied returns why, if the error lies in the version itself.
func neverCopied(err error) string {
	switch refusal := s3client.ResponseOf(err); {
	case errors.Is(err, errCustomerKey):
		return errCustomerKey.Error()
	case refusal.Code == "InvalidObjectState":
		return "it is archived: restore it at the source"
	case refusal.Server == Destination && slices.Contains([]string{
		"KeyTooLongError", "InvalidURI", "MetadataTooLarge", "RequestHeaderSectionTooLarge", "InvalidTag",
	}, refusal.Code):
		return refusal.Error()
	}
	return ""
}

// pair finds the oldest copy of a version that is newer than the last pair, or nil.
// The copies that it passes over are of versions which the source has since removed.
func (k *key) pair(ctx context.Context, theirs *object) (*object, error) {
	order := slices.All[[]version]
	// Of several equal copies, the current one should stand for the source's current version.
	if k.reached == len(k.sourceVersions)-1 {
		order = slices.Backward
	}
	candidates := k.destinationVersions[k.next:]
	for i, candidate := range order(candidates) {
		ours := &object{version: candidate}
		if same, err := k.isCopy(ctx, theirs, ours); err != nil {
			return nil, err
		} else if same {
			k.unpaired, k.next = append(k.unpaired, candidates[:i]...), k.next+i+1
			return ours, nil
		}
	}
	return nil, nil
}

// isCopy compares all that cannot change once a version is written.
func (k *key) isCopy(ctx context.Context, theirs, ours *object) (bool, error) {
	switch {
	case theirs.isMarker() != ours.isMarker(), k.keepsNulls && theirs.isNull() != ours.isNull():
		return false, nil
	case theirs.isMarker():
		return true, nil
	case theirs.Size != ours.Size:
		return false, nil
	}
	trusted := k.Quick && ours.LastModified.After(theirs.LastModified)
	if trusted && theirs.ETag == ours.ETag {
		return true, nil
	}
	if err := k.describeSource(ctx, theirs); err != nil {
		return false, err
	}
	if err := k.describeDestination(ctx, ours); err != nil {
		return false, err
	}
	switch {
	case !maps.Equal(theirs.headers, ours.headers), theirs.encryption != "" && ours.encryption == "":
		return false, nil
	case theirs.ETag == ours.ETag:
		return true, nil
	case theirs.plainMD5() != nil && ours.plainMD5() != nil && theirs.encryption == "":
		return false, nil
	case theirs.checksum != (checksum{}) && theirs.checksum == ours.checksum:
		return true, nil
	case trusted && theirs.encryption != "" && theirs.checksum == (checksum{}):
		// Encryption explains why the ETags differ. With any other object, other bytes are likelier.
		return true, nil
	}
	return k.haveSameBytes(ctx, theirs, ours)
}

// haveSameBytes is the last resort, for an ETag that could not be kept.
func (k *key) haveSameBytes(ctx context.Context, theirs, ours *object) (bool, error) {
	whole := extent{size: theirs.Size}
	wanted, err := k.source.digest(ctx, k.bucket.name, theirs.version, whole)
	if err != nil {
		return false, err
	}
	found := ours.plainMD5()
	if found == nil {
		found, err = k.destination.digest(ctx, k.bucket.name, ours.version, whole)
	}
	return bytes.Equal(wanted, found), err
}
