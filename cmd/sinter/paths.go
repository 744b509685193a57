package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const stdinPath = "-"

// hidden reports whether a name is one that writers keep for markers and unfinished files, such as _SUCCESS.
func hidden(name string) bool { return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "_") }

func isParquetFile(name string) bool {
	return slices.Contains([]string{".parquet", ".parq", ".pq"}, strings.ToLower(filepath.Ext(name)))
}

func isDataFile(name string) bool {
	name = strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(name), ".gz"), ".zst")
	_, known := formatOfExtension[filepath.Ext(name)]
	return known || isParquetFile(name) || slices.Contains([]string{".tsv", ".feather"}, filepath.Ext(name))
}

// findFiles expands paths, folders and globs, in the order given. In a folder it takes the wanted files at any depth.
func findFiles(patterns []string, wanted func(name string) bool) (paths []string, err error) {
	for _, pattern := range patterns {
		matches := []string{pattern}
		if _, err := os.Stat(pattern); err != nil && pattern != stdinPath {
			if matches, _ = filepath.Glob(pattern); len(matches) == 0 { // a bad pattern matches nothing
				return nil, fmt.Errorf("cannot read %s: %w", pattern, errors.Unwrap(err))
			}
		}
		before := len(paths)
		for _, match := range matches {
			if info, err := os.Stat(match); err != nil || !info.IsDir() || match == stdinPath {
				if match == pattern || !hidden(filepath.Base(match)) {
					paths = append(paths, match)
				}
			} else if paths, err = appendFolder(paths, match, wanted); err != nil {
				return nil, err
			}
		}
		if len(paths) == before {
			return nil, fmt.Errorf("%s has no files of a kind that this command reads", pattern)
		}
	}
	return paths, nil
}

func appendFolder(paths []string, folder string, wanted func(string) bool) ([]string, error) {
	err := fs.WalkDir(os.DirFS(folder), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return fmt.Errorf("cannot read %s: %w", folder, err)
		case entry.IsDir() && path != "." && hidden(entry.Name()):
			return fs.SkipDir
		case !entry.IsDir() && !hidden(entry.Name()) && wanted(entry.Name()):
			paths = append(paths, filepath.Join(folder, path))
		}
		return nil
	})
	return paths, err
}
