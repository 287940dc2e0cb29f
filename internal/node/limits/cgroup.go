package limits

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// noLimitBytes is less than the number by which cgroup v1 says that there is no limit, whatever the page size.
const noLimitBytes = 1 << 62

// CgroupBytes returns the tightest limit on the memory of this process's control group and of
// those above it, in either version, or 0 if there is none. Root is the machine's file system.
func CgroupBytes(root fs.FS) (limitBytes int64) {
	for _, group := range memoryGroups(root) {
		for dir := group.dir; ; dir = path.Dir(dir) {
			for _, name := range group.files {
				// A file that is missing, or says "max", sets no limit.
				bytes, err := strconv.ParseInt(readText(root, path.Join(dir, name)), 10, 64)
				if err == nil && bytes > 0 && bytes < noLimitBytes && (limitBytes == 0 || bytes < limitBytes) {
					limitBytes = bytes
				}
			}
			if dir == group.mount {
				break
			}
		}
	}
	return limitBytes
}

// A group is the directory of a control group, which is the mount point or lies below it.
type group struct {
	mount, dir string
	files      []string
}

func memoryGroups(root fs.FS) (groups []group) {
	var v1, v2 string
	// A line is "ID:controllers:path", and that of version 2 has no controllers.
	for line := range strings.SplitSeq(readText(root, "/proc/self/cgroup"), "\n") {
		switch fields := strings.SplitN(line, ":", 3); {
		case len(fields) < 3:
		case fields[1] == "":
			v2 = fields[2]
		case hasMemory(fields[1]):
			v1 = fields[2]
		}
	}
	// A line is "ID parent device root mount-point options… - type source options".
	for line := range strings.SplitSeq(readText(root, "/proc/self/mountinfo"), "\n") {
		before, after, _ := strings.Cut(line, " - ")
		switch place, kind := strings.Fields(before), strings.Fields(after); {
		case len(place) < 5 || len(kind) < 3:
		case kind[0] == "cgroup2":
			// Above memory.high a process is throttled until it is of no use.
			groups = appendGroup(groups, v2, place[3], place[4], "memory.max", "memory.high")
		case kind[0] == "cgroup" && hasMemory(kind[2]):
			groups = appendGroup(groups, v1, place[3], place[4], "memory.limit_in_bytes")
		}
	}
	return groups
}

// appendGroup finds a group in a mount that shows the hierarchy from top down, as a container's does.
func appendGroup(groups []group, name, top, mount string, files ...string) []group {
	top, mount = unescape(top), path.Clean(unescape(mount))
	below, inside := strings.CutPrefix(name+"/", strings.TrimSuffix(top, "/")+"/")
	if name == "" || !inside || strings.HasPrefix(below, "../") {
		return groups
	}
	return append(groups, group{mount: mount, dir: path.Join(mount, below), files: files})
}

// unescape undoes the kernel's quoting in mountinfo. The names of systemd's units often have backslashes.
func unescape(text string) string {
	return strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace(text)
}

func hasMemory(list string) bool { return slices.Contains(strings.Split(list, ","), "memory") }

// readText returns "" for a file that cannot be read, as on a system with no cgroups.
func readText(root fs.FS, name string) string {
	data, _ := fs.ReadFile(root, strings.TrimPrefix(name, "/"))
	return strings.TrimSpace(string(data))
}
