package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/glob"
	"github.com/sinter-io/sinter/internal/rowformat"
)

const stdinPath = "-"

var formatOfExtension = map[string]rowformat.Format{
	".parquet": rowformat.Parquet, ".parq": rowformat.Parquet, ".pq": rowformat.Parquet,
	".csv": rowformat.CSV, ".tsv": rowformat.TSV, ".tab": rowformat.TSV,
	".arrow": rowformat.Arrow, ".arrows": rowformat.Arrow, ".feather": rowformat.Arrow,
	".ndjson": rowformat.NDJSON, ".jsonl": rowformat.NDJSON, ".json": rowformat.NDJSON,
}

var compressionOfExtension = map[string]string{".gz": "gzip", ".gzip": "gzip", ".zst": "zstd", ".zstd": "zstd"}

// byName returns the format and the compression that a file's name stands for. Either may be empty.
func byName(name string) (format rowformat.Format, compression string) {
	name = strings.ToLower(name)
	if compression = compressionOfExtension[filepath.Ext(name)]; compression != "" {
		name = strings.TrimSuffix(name, filepath.Ext(name))
	}
	return formatOfExtension[filepath.Ext(name)], compression
}

func isParquetFile(name string) bool {
	format, compression := byName(name)
	return format == rowformat.Parquet && compression == ""
}

func isDataFile(name string) bool {
	format, _ := byName(name)
	return format != ""
}

// expand returns the files and folders that a pattern matches.
func expand(pattern string) (matches []string, err error) {
	names := strings.Split(filepath.ToSlash(pattern), "/")
	at := slices.Index(names, "**")
	if at < 0 {
		return visible(pattern), nil
	}
	roots, rest := visible(filepath.Clean(strings.Join(append(names[:at:at], "."), "/"))), strings.Join(names[at:], "/")
	for _, root := range roots {
		if info, err := os.Stat(root); err != nil || !info.IsDir() {
			continue
		}
		matches, err = appendFolder(matches, root, func(path string) bool { return glob.Match(rest, path, isDataFile) })
		if err != nil {
			return nil, err
		}
	}
	return matches, nil
}

// visible returns what a pattern without ** matches, but for what a wildcard finds by a hidden name.
func visible(pattern string) []string {
	matches, _ := filepath.Glob(pattern) // a bad pattern matches nothing
	clean := func(path string) string { return filepath.ToSlash(filepath.Clean(path)) }
	return slices.DeleteFunc(matches, func(m string) bool { return !glob.Match(clean(pattern), clean(m), isDataFile) })
}

// findFiles expands paths, folders and globs, in the order given. In a folder it takes the data files at any depth.
func findFiles(patterns []string) (paths []string, err error) {
	for _, pattern := range patterns {
		matches := []string{pattern}
		if _, missing := os.Stat(pattern); missing != nil && pattern != stdinPath {
			switch matches, err = expand(pattern); {
			case err != nil:
				return nil, err
			case len(matches) > 0:
			case strings.Contains(pattern, "://"):
				return nil, fmt.Errorf("cannot read %s: it is not a local path; download it, or pipe it in and give -", pattern)
			case glob.Wild(pattern):
				return nil, fmt.Errorf("no file matches %s", pattern)
			default:
				return nil, fmt.Errorf("cannot read %s: %w", pattern, errors.Unwrap(missing))
			}
		}
		before := len(paths)
		for _, match := range matches {
			if info, err := os.Stat(match); err != nil || !info.IsDir() || match == stdinPath {
				paths = append(paths, match)
			} else if paths, err = appendFolder(paths, match, isDataFile); err != nil {
				return nil, err
			}
		}
		if len(paths) == before {
			return nil, noDataFiles(pattern)
		}
	}
	return paths, nil
}

func noDataFiles(folder string) error {
	return fmt.Errorf("%s has no Parquet, CSV, TSV, JSON or Arrow files; name a file itself if its extension does not say what it is", folder)
}

func appendFolder(paths []string, folder string, wanted func(string) bool) ([]string, error) {
	err := fs.WalkDir(os.DirFS(folder), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return fmt.Errorf("cannot read %s: %w", folder, err)
		case entry.IsDir() && path != "." && glob.Hidden(entry.Name()):
			return fs.SkipDir
		case !entry.IsDir() && !glob.Hidden(entry.Name()) && wanted(path):
			paths = append(paths, filepath.Join(folder, path))
		}
		return nil
	})
	return paths, err
}
