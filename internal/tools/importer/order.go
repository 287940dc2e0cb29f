package importer

import "slices"

// S3 lists a key's versions and markers together, newest first, and that order is
// the truth: times tie, and clocks step back. But some servers give a page's versions
// in one run and its markers in another. Only then are the two merged by time.

// gather adds a page's entries to their keys, newest first. It returns the key
// that the next page may go on with.
func gather(keys map[string][]version, entries []version) (last string) {
	first, second := splitByKind(entries)
	ahead, behind := byKey(first), byKey(second)
	for key, versions := range ahead {
		keys[key] = append(keys[key], mergeByTime(versions, behind[key])...)
		delete(behind, key)
	}
	for key, versions := range behind {
		keys[key] = append(keys[key], versions...)
	}
	for _, run := range [][]version{first, second} {
		if len(run) > 0 {
			last = max(last, run[len(run)-1].Key)
		}
	}
	return last
}

// splitByKind returns the two runs of a page that has just two, and otherwise the page.
func splitByKind(entries []version) (first, second []version) {
	first = entries
	for i := 1; i < len(entries); i++ {
		if entries[i].isMarker() == entries[i-1].isMarker() {
			continue
		} else if second != nil {
			return entries, nil
		}
		first, second = entries[:i], entries[i:]
	}
	return first, second
}

func byKey(entries []version) map[string][]version {
	keys := map[string][]version{}
	for _, v := range entries {
		keys[v.Key] = append(keys[v.Key], v)
	}
	return keys
}

// mergeByTime keeps the order within each run, and lets the first win a tie.
func mergeByTime(first, second []version) (merged []version) {
	for len(first) > 0 && len(second) > 0 {
		if second[0].IsLatest || (!first[0].IsLatest && second[0].LastModified.After(first[0].LastModified)) {
			merged, second = append(merged, second[0]), second[1:]
		} else {
			merged, first = append(merged, first[0]), first[1:]
		}
	}
	return append(append(merged, first...), second...)
}

// oldestFirst turns a key's entries round. It ends with the one that is said to be
// current, wherever that was listed: SeaweedFS lists a null version last.
func oldestFirst(versions []version) []version {
	if at := slices.IndexFunc(versions, func(v version) bool { return v.IsLatest }); at > 0 {
		current := versions[at]
		versions = slices.Insert(slices.Delete(versions, at, at+1), 0, current)
	}
	slices.Reverse(versions)
	return versions
}
