package glob

import (
	"slices"
	"strings"
	"testing"
)

func isCSV(name string) bool { return strings.HasSuffix(name, ".csv") }

func TestMatch(t *testing.T) {
	files := strings.Fields("1.csv a/2.csv a/3.txt a/b/4.csv a/b/c/5.csv a/_tmp/6.csv a/b/.7.csv ab/8.csv x[1/9.csv")
	for pattern, want := range map[string]string{
		"":            "1.csv a/2.csv a/b/4.csv a/b/c/5.csv ab/8.csv x[1/9.csv",
		"a":           "a/2.csv a/b/4.csv a/b/c/5.csv",
		"a/**":        "a/2.csv a/b/4.csv a/b/c/5.csv",
		"a/*":         "a/2.csv a/3.txt a/b/4.csv a/b/c/5.csv",
		"a/*/*.csv":   "a/b/4.csv",
		"a/**/*.csv":  "a/2.csv a/b/4.csv a/b/c/5.csv",
		"**/c":        "a/b/c/5.csv",
		"**/b/**/5.*": "a/b/c/5.csv",
		"a?":          "ab/8.csv",
		"a/_tmp":      "a/_tmp/6.csv",
		"a/b/.*":      "a/b/.7.csv",
		"x[1":         "x[1/9.csv",
		"1.csv/**":    "",
		"[":           "",
	} {
		got := slices.DeleteFunc(slices.Clone(files), func(file string) bool { return !Match(pattern, file, isCSV) })
		if strings.Join(got, " ") != want {
			t.Errorf("%q matches %q, want %q", pattern, got, want)
		}
	}
}

func TestManyDoubleStarsEnd(t *testing.T) {
	pattern, folder := strings.Repeat("**/a/", 100), strings.Repeat("a/", 200)
	if !Match(pattern+"1.csv", folder+"1.csv", isCSV) || Match(pattern+"2.csv", folder+"1.csv", isCSV) {
		t.Error("the last name did not decide")
	}
}

func TestFolder(t *testing.T) {
	for pattern, want := range map[string]string{"": "", "a/b": "a/b", "*": "", "a/b*/c": "a", "a/b/**/c": "a/b", "a/[bc]": "a"} {
		if got := Folder(pattern); got != want {
			t.Errorf("the folder of %q is %q, want %q", pattern, got, want)
		}
	}
}
