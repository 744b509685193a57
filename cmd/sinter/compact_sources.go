package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/sinter-io/sinter/internal/glob"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/objstore"
)

const s3Scheme = "s3://"

// sourceFinder expands the sources of a compact.
type sourceFinder struct {
	s3      objstore.Config
	stdin   io.Reader
	scratch string // where pipes are kept
	target  *target
}

// find returns the sources in the order given. A file that is named twice counts once.
func (f sourceFinder) find(ctx context.Context, patterns []string) (sources []object.Source, err error) {
	seen := map[string]bool{}
	buckets := map[string]*objstore.Store{}
	for _, pattern := range patterns {
		var found []object.Source
		if pattern = strings.TrimPrefix(pattern, "file://"); strings.HasPrefix(pattern, s3Scheme) {
			found, err = s3Sources(ctx, pattern, f.s3, buckets)
		} else {
			found, err = f.local(ctx, pattern)
		}
		if err != nil {
			return nil, err
		}
		f.target.amongSources = f.target.amongSources || f.target.below(glob.Folder(pattern))
		folder, _, _ := strings.Cut(pattern, "**")
		above := f.target.below(folder)
		for _, source := range found {
			id := canonical(source.Name)
			if name, inside := strings.CutPrefix(id, f.target.place+"/"); inside && isResult(name) {
				if above { // the results of an earlier run, which refuseLoss looks after
					continue
				}
				return nil, fmt.Errorf("the source %s is in --out, where the results would replace it; give another --out", source.Name)
			}
			if !seen[id] {
				seen[id], sources = true, append(sources, source)
			}
		}
	}
	if len(sources) == 0 {
		return nil, errors.New("the sources have no files other than those in --out; give another --out")
	}
	return sources, nil
}

// canonical returns the one spelling of a path or URL.
func canonical(name string) string {
	if strings.HasPrefix(name, s3Scheme) {
		return strings.TrimRight(name, "/")
	}
	if absolute, err := filepath.Abs(name); err == nil {
		name = absolute
	}
	if resolved, err := filepath.EvalSymlinks(name); err == nil {
		name = resolved
	}
	return filepath.ToSlash(name)
}

func (f sourceFinder) local(ctx context.Context, pattern string) ([]object.Source, error) {
	paths, err := findFiles([]string{pattern})
	sources := make([]object.Source, len(paths))
	for i := 0; err == nil && i < len(paths); i++ {
		if info, failed := os.Stat(paths[i]); paths[i] == stdinPath || failed == nil && !info.Mode().IsRegular() {
			sources[i], err = f.drain(ctx, paths[i])
		} else {
			sources[i], err = object.FileSource(paths[i])
		}
	}
	return sources, err
}

// drain keeps all that comes from a pipe in a file.
func (f sourceFinder) drain(ctx context.Context, path string) (source object.Source, err error) {
	pipe := f.stdin
	if path != stdinPath {
		opened, err := os.Open(path)
		if err != nil {
			return source, err
		}
		defer func() { _ = opened.Close() }() // it was only read
		pipe = opened
	}
	kept, err := os.CreateTemp(f.scratch, "pipe-")
	if err != nil {
		return source, err
	}
	_, err = io.Copy(kept, interruptible(ctx, pipe))
	if err = errors.Join(err, kept.Close()); err != nil {
		return source, naming(displayName(path), err)
	}
	source, err = object.FileSource(kept.Name())
	source.Name = displayName(path)
	return source, err
}

// s3Sources finds the object that a URL names, or the data files in the folders that it names or matches.
func s3Sources(ctx context.Context, url string, cfg objstore.Config, opened map[string]*objstore.Store) (sources []object.Source, err error) {
	bucket, pattern, _ := strings.Cut(strings.TrimRight(strings.TrimPrefix(url, s3Scheme), "/"), "/")
	// The store is opened at the deepest folder that is certain, so that credentials limited to it are enough.
	root, _ := path.Split(pattern)
	if glob.Wild(root) {
		root = strings.TrimPrefix(glob.Folder(root)+"/", "/")
	}
	cfg.URL, pattern = s3Scheme+bucket+"/"+root, strings.TrimPrefix(pattern, root)
	store := opened[cfg.URL]
	if store == nil {
		if store, err = objstore.Open(ctx, cfg); err != nil {
			return nil, err
		}
		opened[cfg.URL] = store
	}
	var folder string
	if pattern != "" {
		if info, err := store.Stat(ctx, pattern); err == nil {
			return []object.Source{storeSource(store, info)}, nil
		} else if !glob.Wild(pattern) {
			folder = pattern
		}
	}
	for info, err := range store.List(ctx, folder) {
		if err != nil {
			return nil, err
		}
		if glob.Match(pattern, info.Key, isDataFile) && !strings.HasSuffix(info.Key, "/") {
			sources = append(sources, storeSource(store, info))
		}
	}
	if len(sources) == 0 {
		return nil, noDataFiles(url)
	}
	return sources, nil
}

func storeSource(store *objstore.Store, info objstore.Info) object.Source {
	return object.Source{
		Name: store.URL(info.Key), Size: info.Size, Remote: true,
		ReadAt: func(ctx context.Context, p []byte, off int64) error { return store.ReadAt(ctx, info.Key, p, off) },
	}
}
