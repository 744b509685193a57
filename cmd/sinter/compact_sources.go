package main

import (
	"context"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/objstore"
)

const s3Scheme = "s3://"

// findSources expands the sources of a compact, in the order given. A file that is named twice counts once.
func findSources(ctx context.Context, patterns []string, s3 objstore.Config) (sources []object.Source, err error) {
	seen := map[string]bool{}
	buckets := map[string]*objstore.Store{}
	for _, pattern := range patterns {
		var found []object.Source
		if strings.HasPrefix(pattern, s3Scheme) {
			found, err = s3Sources(ctx, pattern, s3, buckets)
		} else {
			found, err = localSources(strings.TrimPrefix(pattern, "file://"))
		}
		if err != nil {
			return nil, err
		}
		for _, source := range found {
			id := source.Name
			if !source.Remote {
				id, _ = filepath.Abs(id) // it has just been opened
			}
			if !seen[id] {
				seen[id], sources = true, append(sources, source)
			}
		}
	}
	return sources, nil
}

func localSources(pattern string) ([]object.Source, error) {
	paths, err := findFiles([]string{pattern}, isParquetFile)
	sources := make([]object.Source, len(paths))
	for i := 0; err == nil && i < len(paths); i++ {
		sources[i], err = object.FileSource(paths[i])
	}
	return sources, err
}

// s3Sources finds the object that a URL names, or the Parquet files in the folders that it names or matches.
func s3Sources(ctx context.Context, url string, cfg objstore.Config, opened map[string]*objstore.Store) (sources []object.Source, err error) {
	bucket, pattern, _ := strings.Cut(strings.TrimRight(strings.TrimPrefix(url, s3Scheme), "/"), "/")
	// The store is opened at the deepest folder that is certain, so that credentials limited to it are enough.
	fixed := pattern
	if i := strings.IndexAny(pattern, "*?["); i >= 0 {
		fixed = pattern[:i]
	}
	root, _ := path.Split(fixed)
	cfg.URL, pattern = s3Scheme+bucket+"/"+root, strings.TrimPrefix(pattern, root)
	store := opened[cfg.URL]
	if store == nil {
		if store, err = objstore.Open(ctx, cfg); err != nil {
			return nil, err
		}
		opened[cfg.URL] = store
	}
	folder := ""
	if pattern != "" {
		if info, err := store.Stat(ctx, pattern); err == nil {
			return []object.Source{storeSource(store, info)}, nil
		} else if !strings.ContainsAny(pattern, "*?[") {
			folder = pattern
		}
	}
	for info, err := range store.List(ctx, folder) {
		if err != nil {
			return nil, err
		}
		if matchesKey(pattern, info.Key) {
			sources = append(sources, storeSource(store, info))
		}
	}
	if len(sources) == 0 {
		return nil, fmt.Errorf("%s has no Parquet files", url)
	}
	return sources, nil
}

// matchesKey reports whether a pattern matches a key, or a folder in which the key is a Parquet file.
func matchesKey(pattern, key string) bool {
	names, depth := strings.Split(key, "/"), 0
	if pattern != "" {
		depth = strings.Count(pattern, "/") + 1
	}
	if len(names) < depth || hidden(path.Base(key)) {
		return false
	}
	matched, _ := path.Match(pattern, strings.Join(names[:depth], "/")) // a bad pattern matches nothing
	return matched && (len(names) == depth || isParquetFile(key) && !slices.ContainsFunc(names[depth:], hidden))
}

func storeSource(store *objstore.Store, info objstore.Info) object.Source {
	return object.Source{
		Name: store.URL(info.Key), Size: info.Size, Remote: true,
		ReadAt: func(ctx context.Context, p []byte, off int64) error { return store.ReadAt(ctx, info.Key, p, off) },
	}
}
