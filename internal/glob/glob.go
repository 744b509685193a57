// Package glob matches the patterns with which users name files, on a disk or in a store.
//
// A pattern is names between slashes. Each has the syntax of [path.Match], or is ** for any number of folders. No
// wildcard stands for the start of a hidden name, which is why a general library will not do.
package glob

import (
	"path"
	"slices"
	"strings"
)

const wildcards = "*?["

// Wild reports whether a pattern has a wildcard.
func Wild(pattern string) bool { return strings.ContainsAny(pattern, wildcards) }

// Hidden reports whether a name is one that writers keep for markers and unfinished files, such as _SUCCESS.
func Hidden(name string) bool { return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "_") }

// Folder returns the deepest folder that holds all that a pattern can match: the pattern itself if it has no wildcard.
func Folder(pattern string) string {
	if i := strings.IndexAny(pattern, wildcards); i >= 0 {
		return pattern[:max(strings.LastIndex(pattern[:i], "/"), 0)]
	}
	return pattern
}

// Match reports whether a pattern matches a path, or a folder in which the path is a file that is wanted and not
// hidden. The empty pattern is the top folder. A name that is not a valid pattern matches only itself.
func Match(pattern, file string, wanted func(name string) bool) bool {
	names := strings.Split(file, "/")
	// taken[n] says that the pattern so far matches the first n names. Trying each way in turn would take a time that
	// is exponential in the number of **.
	taken := make([]bool, len(names)+1)
	taken[0] = true
	for want := range strings.SplitSeq(pattern, "/") {
		switch {
		case pattern == "":
		case want == "**":
			taken[len(names)] = false
			for n := 1; n < len(names); n++ {
				taken[n] = taken[n] || taken[n-1] && !Hidden(names[n-1])
			}
		default:
			for n := len(names); n > 0; n-- {
				taken[n] = taken[n-1] && matchName(want, names[n-1])
			}
			taken[0] = false
		}
		if !slices.Contains(taken, true) {
			return false
		}
	}
	if taken[len(names)] {
		return true
	}
	for n := len(names) - 1; n >= 0 && !Hidden(names[n]); n-- {
		if taken[n] {
			return wanted(names[len(names)-1])
		}
	}
	return false
}

func matchName(want, name string) bool {
	matched, _ := path.Match(want, name)
	return want == name || matched && (!Hidden(name) || Hidden(want))
}
