package catalog

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A modelVersion is told from others by its serial number, which orders them too.
type modelVersion struct {
	serial int
	// id is as a client sees it.
	id     string
	size   int64
	marker bool
}

// A model is S3's versioning, beside a catalog that must agree with it.
type model struct {
	*fixture
	random *rand.Rand
	state  Versioning
	// stacks has each key's versions, newest first.
	stacks  map[string][]modelVersion
	keys    []string
	serials int
}

func TestVersionsMatchAModel(t *testing.T) {
	random := seeded.Rand(t)
	run := func(t *testing.T) {
		m := &model{fixture: newFixture(t), random: random, stacks: map[string][]modelVersion{}}
		for range 1 + random.IntN(12) {
			m.keys = append(m.keys, m.word(3)+m.letter())
		}
		for range 250 {
			m.change()
			switch random.IntN(12) {
			case 0:
				m.checkVersionListing(random.IntN(2) == 0)
			case 1:
				m.checkObjectListing(random.IntN(2) == 0)
			}
		}
		m.audit()
		m.empty()
	}
	for range 10 {
		t.Run("running clock", run)
		t.Run("stopped clock", func(t *testing.T) { synctest.Test(t, run) })
	}
}

func (m *model) letter() string { return []string{"a", "a", "/", "/", "é", "\x01"}[m.random.IntN(6)] }

func (m *model) word(most int) (text string) {
	for range m.random.IntN(most + 1) {
		text += m.letter()
	}
	return text
}

func (m *model) anyKey() string { return m.keys[m.random.IntN(len(m.keys))] }

// anyID is mostly one that the key has.
func (m *model) anyID(key string) string {
	if stack := m.stacks[key]; len(stack) > 0 && m.random.IntN(5) > 0 {
		return stack[m.random.IntN(1+m.random.IntN(len(stack)))].id
	}
	return []string{nullVersion, strings.Repeat("17", 16)}[m.random.IntN(2)]
}

func (m *model) parse(text string) *VersionID {
	id, ok := ParseVersionID(text)
	if !ok {
		m.t.Fatalf("%q is no version id", text)
	}
	return &id
}

// find returns a version, or the newest if id is empty.
func (m *model) find(key, id string) (modelVersion, bool) {
	for _, version := range m.stacks[key] {
		if id == "" || version.id == id {
			return version, true
		}
	}
	return modelVersion{}, false
}

func (m *model) remove(key, id string) {
	m.stacks[key] = slices.DeleteFunc(m.stacks[key], func(version modelVersion) bool { return version.id == id })
}

func (m *model) push(key string, id VersionID, size int64, marker bool) {
	if _, taken := m.find(key, id.String()); id.IsNull() == (m.state == Versioned) || taken && !id.IsNull() {
		m.t.Fatalf("%q got the version %s in state %d", key, id, m.state)
	}
	m.remove(key, id.String())
	m.serials++
	m.stacks[key] = slices.Insert(m.stacks[key], 0, modelVersion{m.serials, id.String(), size, marker})
}

func (m *model) change() {
	key, size := m.anyKey(), 1+m.random.Int64N(1_000_000)
	switch dice := m.random.IntN(25); {
	case dice < 7:
		object, err := m.putVersion(key, size, Lock{})
		m.must(err)
		m.push(key, object.Version, size, false)
	case dice < 9:
		upload := m.upload(key)
		m.must(errors.Join(m.putPart(upload, 1, size), m.putPart(upload, 2, 1)))
		object, err := m.CompleteUpload(m.ctx, m.bucket, key, upload.ID, assembleAll, nil)
		m.must(err)
		m.push(key, object.Version, size+1, false)
	case dice < 13:
		m.copyTo(key)
	case dice < 17:
		m.deleteKey(key)
	case dice < 24:
		m.deleteVersion(key, m.anyID(key))
	default:
		m.state = []Versioning{Versioned, Suspended}[m.random.IntN(2)]
		// A request may come with the bucket as it was before.
		m.must(m.tryConfigure(func(settings *Settings) { settings.Versioning = m.state }))
		if m.bucket.Versioning == Unversioned || m.random.IntN(2) == 0 {
			m.setVersioning(m.state)
		}
	}
	m.lookUp(key, "")
	m.lookUp(key, m.anyID(key))
}

// lookUp returns nil unless there is such an object.
func (m *model) lookUp(key, id string) *Object {
	var version *VersionID
	missing := ErrNoSuchKey
	if id != "" {
		version, missing = m.parse(id), ErrNoSuchVersion
	}
	object, err := m.Object(m.ctx, m.bucket, key, version)
	marker, isMarker := errors.AsType[*MarkerError](err)
	switch want, ok := m.find(key, id); {
	case !ok && errors.Is(err, missing) && !isMarker:
	case ok && want.marker && isMarker && marker.Marker.Version.String() == want.id:
	case ok && !want.marker && err == nil && object.Size == want.size && object.Version.String() == want.id:
	default:
		m.t.Fatalf("version %q of %q is %+v, %v; the model has %+v", id, key, object, err, m.stacks[key])
	}
	return object
}

func (m *model) copyTo(key string) {
	from := m.anyKey()
	object := m.lookUp(from, []string{"", m.anyID(from)}[m.random.IntN(2)])
	if object == nil {
		return
	}
	m.must(m.LoadParts(m.ctx, object))
	object.Key, object.Class = key, []string{"", "GLACIER"}[m.random.IntN(2)]
	m.must(m.PutObject(m.ctx, m.bucket, object, nil, nil))
	m.push(key, object.Version, object.Size, false)
}

func (m *model) deleteKey(key string) {
	marker, err := m.DeleteObject(m.ctx, m.bucket, Deletion{Key: key})
	switch {
	case err != nil || (marker == nil) != (m.state == Unversioned):
		m.t.Fatalf("deleting %q in state %d gave %+v, %v", key, m.state, marker, err)
	case marker == nil:
		m.remove(key, nullVersion)
	default:
		m.push(key, marker.Version, 0, true)
	}
}

func (m *model) deleteVersion(key, id string) {
	removed, err := m.DeleteObject(m.ctx, m.bucket, Deletion{Key: key, Version: m.parse(id)})
	want, ok := m.find(key, id)
	if err != nil || ok != (removed != nil) || ok && (removed.Size != want.size || removed.Marker != want.marker) {
		m.t.Fatalf("deleting %s of %q removed %+v, %v; want %+v", id, key, removed, err, want)
	}
	m.remove(key, id)
}

// empty removes every version, after which nothing may be left.
func (m *model) empty() {
	for _, key := range m.keys {
		for len(m.stacks[key]) > 0 {
			m.expectError("deleting the bucket", m.DeleteBucket(m.ctx, m.bucket), ErrBucketNotEmpty)
			m.deleteVersion(key, m.anyID(key))
		}
	}
	m.must(m.DeleteBucket(m.ctx, m.bucket))
	if usage := m.usage(); usage != (Usage{QueuedBytes: usage.QueuedBytes}) {
		m.t.Fatalf("%+v is left", usage)
	}
}

// A row is a version in a listing or, with only its name, a common prefix.
type row struct {
	name, id       string
	size           int64
	marker, latest bool
}

func (r row) String() string {
	return fmt.Sprintf("(%q %s %d marker=%v latest=%v)", r.name, r.id, r.size, r.marker, r.latest)
}

// rows lists what follows query.After, and those of its versions whose serial is below before.
func (m *model) rows(query ListQuery, before int, currentOnly bool) (rows []row) {
	for _, key := range slices.Sorted(maps.Keys(m.stacks)) {
		rest, ok := strings.CutPrefix(key, query.Prefix)
		for i, version := range m.stacks[key] {
			if !ok || currentOnly && (i > 0 || version.marker) {
				break
			}
			if start, _, found := strings.Cut(rest, query.Delimiter); found && query.Delimiter != "" {
				if common := query.Prefix + start + query.Delimiter; common > query.After {
					rows = append(rows, row{name: common})
				}
			} else if key > query.After || key == query.After && version.serial < before {
				rows = append(rows, row{key, version.id, version.size, version.marker, i == 0})
			}
		}
	}
	return slices.Compact(rows)
}

func (m *model) anyQuery() ListQuery {
	after := []string{"", m.word(2), m.anyKey()}[m.random.IntN(3)]
	return ListQuery{Prefix: m.word(m.random.IntN(3)), Delimiter: m.word(m.random.IntN(3)), After: after, Limit: 1 + m.random.IntN(5)}
}

// expectPage checks a page against all that remains, and returns its last row.
func (m *model) expectPage(query ListQuery, got []row, prefixes []string, truncated bool, remaining []row) (last row) {
	for _, prefix := range prefixes {
		at := slices.IndexFunc(append(got, row{name: "\xff"}), func(r row) bool { return r.name > prefix })
		got = slices.Insert(got, at, row{name: prefix})
	}
	want := remaining[:min(query.Limit, len(remaining))]
	if !slices.Equal(got, want) || truncated != (len(remaining) > len(want)) {
		m.t.Fatalf("%#v, truncated: %v\n      got %v\nremaining %v", query, truncated, got, remaining)
	}
	if len(got) > 0 {
		last = got[len(got)-1]
	}
	return last
}

// disturb deletes between pages, most often just where the next one starts.
func (m *model) disturb(last row) {
	switch m.random.IntN(4) {
	case 0:
		if last.id != "" {
			m.deleteVersion(last.name, last.id)
		}
	case 1:
		if newest, ok := m.find(last.name, ""); ok {
			m.deleteVersion(last.name, newest.id)
		}
	case 2:
		key := m.anyKey()
		m.deleteVersion(key, m.anyID(key))
	default:
		m.deleteKey(m.anyKey())
	}
}

func (m *model) checkObjectListing(disturbed bool) {
	for query := m.anyQuery(); ; {
		page, err := m.ListObjects(m.ctx, m.bucket, query)
		m.must(err)
		var got []row
		for _, item := range page.Items {
			got = append(got, row{item.Key, item.Version.String(), item.Size, item.Marker, true})
		}
		last := m.expectPage(query, got, page.Prefixes, page.Truncated, m.rows(query, 0, true))
		query.After = page.Last
		if !page.Truncated {
			return
		} else if disturbed {
			m.disturb(last)
		}
	}
}

func (m *model) checkVersionListing(disturbed bool) {
	query, before := m.anyQuery(), 0
	for after := (*VersionID)(nil); ; {
		page, err := m.ListVersions(m.ctx, m.bucket, query, after)
		m.must(err)
		var got []row
		for _, item := range page.Items {
			got = append(got, row{item.Key, item.Version.String(), item.Size, item.Marker, item.Latest})
		}
		last := m.expectPage(query, got, page.Prefixes, page.Truncated, m.rows(query, before, false))
		if !page.Truncated {
			return
		}
		query.After, after, before = page.Last, nil, 0
		if last.id != "" {
			version, _ := m.find(last.name, last.id)
			after, before = m.parse(last.id), version.serial
		}
		if disturbed {
			m.disturb(last)
		}
		// The id "null" holds no position: it means wherever that version is now, or else the top.
		if null, ok := m.find(last.name, nullVersion); last.id == nullVersion && ok {
			before = null.serial
		} else if last.id == nullVersion {
			before = m.serials + 1
		}
	}
}
