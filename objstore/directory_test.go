package objstore

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func TestLinksDoNotLeadOutOfTheDirectory(t *testing.T) {
	inside, outside := t.TempDir(), t.TempDir()
	must(t, os.WriteFile(filepath.Join(outside, "theirs"), nil, 0o600))
	must(t, os.Symlink(outside, filepath.Join(inside, "link")))
	s := mustOpen(t, Config{URL: "file://" + inside}, quick)

	_, getErr := s.Get(t.Context(), "link/theirs")
	if getErr == nil || s.Put(t.Context(), "link/new", nil) == nil || s.Delete(t.Context(), "link/theirs") == nil {
		t.Error("a call followed the link")
	}
	if got := listKeys(t, s, ""); len(got) != 0 {
		t.Errorf("listed %q", got)
	}
	if entries, err := os.ReadDir(outside); err != nil || len(entries) != 1 || entries[0].Name() != "theirs" {
		t.Errorf("outside there is now %v, %v", entries, err)
	}
}

func TestVanishedDirectoryIsNotAnEmptyStore(t *testing.T) {
	root := filepath.Join(t.TempDir(), "made", "by", "open")
	s := mustOpen(t, Config{URL: "file://" + root}, quick)
	must(t, os.Remove(root))
	_, getErr := s.Get(t.Context(), "k")
	var listErr error
	for _, err := range s.List(t.Context(), "") {
		listErr = err
	}
	for _, err := range []error{getErr, listErr, s.Put(t.Context(), "k", nil)} {
		wantError(t, err, "check that the store's directory is there")
		if errors.Is(err, ErrNotFound) {
			t.Errorf("%v passes for a missing key", err)
		}
	}
}

func TestDirectoryStaysTidy(t *testing.T) {
	root := t.TempDir()
	names := func(folder string) (names []string) {
		entries, err := os.ReadDir(filepath.Join(root, folder))
		must(t, err)
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
		return names
	}
	s := mustOpen(t, Config{URL: "file://" + root}, quick)
	putAll(t, s, "a/b/c")
	if s.Put(t.Context(), "a/b/c/d", nil) == nil || s.Put(t.Context(), "a/b", nil) == nil {
		t.Error("one name became both a file and a folder")
	}
	must(t, s.Delete(t.Context(), "a/b/c"))
	if top, staged := names(""), names(stagingFolder); !slices.Equal(top, []string{stagingFolder}) || len(staged) != 0 {
		t.Errorf("left %q, and %q staged", top, staged)
	}

	for name, age := range map[string]time.Duration{"crashed": 2 * staleAfter, "live": 0} {
		path := filepath.Join(root, stagingFolder, name)
		must(t, os.WriteFile(path, nil, 0o600))
		must(t, os.Chtimes(path, time.Time{}, time.Now().Add(-age)))
	}
	s = mustOpen(t, Config{URL: "file://" + root}, quick)
	if listed, staged := listKeys(t, s, ""), names(stagingFolder); len(listed) != 0 || !slices.Equal(staged, []string{"live"}) {
		t.Errorf("listed %q, with %q staged", listed, staged)
	}
}
