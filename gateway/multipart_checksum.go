package gateway

import (
	"slices"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (c *call) uploadChecksumKind() (catalog.Checksum, error) {
	algorithm, err := c.requestedAlgorithm()
	if err != nil {
		return catalog.Checksum{}, err
	}
	kind, err := c.requestedType()
	switch {
	case err != nil:
	case algorithm == 0 && kind != "":
		err = invalidRequest.errorf("x-amz-checksum-type needs x-amz-checksum-algorithm.")
	case kind == compositeType && algorithm == auth.CRC64NVME, kind == fullObjectType && !isCRC(algorithm):
		err = invalidRequest.errorf("The %s checksum type cannot be used with the algorithm %s.", kind, algorithm)
	}
	composite := algorithm != 0 && algorithm != auth.CRC64NVME && kind != fullObjectType
	return catalog.Checksum{Algorithm: uint8(algorithm), Composite: composite}, err
}

// isCRC reports whether the parts' checksums can be joined into the whole's.
func isCRC(algorithm auth.Algorithm) bool {
	return algorithm == auth.CRC32 || algorithm == auth.CRC32C || algorithm == auth.CRC64NVME
}

// joinChecksums computes the object's checksum from its parts', and
// checks it against the one that the client sent.
func (r *completion) joinChecksums(kind catalog.Checksum, parts []catalog.Part) (checksum auth.Checksum, err error) {
	if kind.Algorithm == 0 {
		kind = r.inferKind(parts)
	}
	algorithm := algorithmOf(kind)
	switch {
	case r.checksum.Algorithm != 0 && r.checksum.Algorithm != algorithm:
		return checksum, invalidRequest.errorf("The parts were not all uploaded with %s checksums.", r.checksum.Algorithm)
	case algorithm == 0:
		return checksum, nil
	case r.checksumType != "" && r.checksumType != checksumTypeOf(kind):
		return checksum, badDigest.errorf("The upload's checksum type is %s, not %s.", checksumTypeOf(kind), r.checksumType)
	}
	digests := make([]auth.Part, len(parts))
	for i, part := range parts {
		digests[i] = auth.Part{Digest: part.Checksum.Digest, Size: part.Size}
	}
	join := algorithm.FullObject
	if kind.Composite {
		join = algorithm.Composite
	}
	checksum, err = join(digests)
	if err == nil && r.checksum.Algorithm != 0 && !checksum.Matches(r.checksum) {
		err = badDigest.errorf("The %s you specified did not match the calculated checksum.", algorithm)
	}
	return checksum, err
}

// inferKind chooses the checksum for an upload that began with no algorithm:
// the one that all its parts have, or none if they differ.
func (r *completion) inferKind(parts []catalog.Part) catalog.Checksum {
	kind := catalog.Checksum{Algorithm: parts[0].Checksum.Algorithm}
	if slices.ContainsFunc(parts, func(part catalog.Part) bool { return part.Checksum.Algorithm != kind.Algorithm }) {
		return catalog.Checksum{}
	}
	kind.Composite = !isCRC(algorithmOf(kind)) || r.checksumType == compositeType || r.checksum.Parts > 0
	return kind
}

// withChecksumsRevealed lets assemble see the checksums of an encrypted upload's
// parts, and stores none of them in the clear.
func (c *call) withChecksumsRevealed(assemble catalog.Assembler) catalog.Assembler {
	return func(upload *catalog.Upload, stored []catalog.Part) (_ *catalog.Object, err error) {
		revealed, hidden := slices.Clone(stored), map[int]catalog.Checksum{}
		for i, part := range stored {
			hidden[part.Number] = part.Checksum
			if revealed[i].Checksum, err = c.server.objects.RevealChecksum(c.ctx, part.Checksum); err != nil {
				return nil, err
			}
		}
		object, err := assemble(upload, revealed)
		if err != nil {
			return nil, err
		}
		for i, part := range object.Parts {
			object.Parts[i].Checksum = hidden[part.Number]
		}
		object.Checksum, err = c.server.objects.HideChecksum(c.ctx, upload.Encryption, object.Checksum)
		return object, err
	}
}
