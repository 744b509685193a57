package attach

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/glob"
	"github.com/sinter-io/sinter/objstore"
)

// DetachedFolder is where in the store detached partitions go. They can always be attached from there.
const DetachedFolder = "detached"

// maxFiles bounds what one request holds in memory.
const maxFiles = 1_000_000

// Sources are the places that the operator has allowed files to be attached from.
type Sources struct {
	own     *objstore.Store
	allowed []*objstore.Store
}

// OpenSources opens some URLs in the way that the cluster's own store is opened.
func OpenSources(ctx context.Context, own *objstore.Store, like objstore.Config, urls []string) (*Sources, error) {
	s := &Sources{own: own}
	for _, url := range urls {
		cfg := objstore.Config{URL: url}
		if strings.HasPrefix(url, "s3://") {
			cfg.Endpoint, cfg.Driver = like.Endpoint, like.Driver
		}
		store, err := objstore.Open(ctx, cfg)
		if err != nil {
			return nil, fmt.Errorf("--attach-from: %w", err)
		}
		s.allowed = append(s.allowed, store)
	}
	return s, nil
}

// file is an object in one of the sources.
type file struct {
	store *objstore.Store
	objstore.Info
}

func (f file) url() string { return f.store.URL(f.Key) }

// below returns the rest of a URL that is a folder's, or lies within it.
func below(url, folder string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(strings.TrimRight(url, "/")+"/", strings.TrimRight(folder, "/")+"/")
	return strings.TrimRight(rest, "/"), ok
}

func (s *Sources) resolve(url string) (*objstore.Store, string, error) {
	if slices.Contains(strings.Split(url, "/"), "..") {
		return nil, "", fault.Invalid.Errorf("%.200q has .. in it; give the URL in full", url)
	}
	for _, folder := range []string{DetachedFolder, RecoveredFolder} {
		if rest, ok := below(url, s.own.URL(folder)); ok {
			return s.own, path.Join(folder, rest), nil
		}
	}
	for _, store := range s.allowed {
		if rest, ok := below(url, store.URL("")); ok {
			return store, rest, nil
		}
	}
	return nil, "", fault.Invalid.Errorf("%.200q is not below a prefix that files may be attached from; "+
		"the operator allows one with `sinter serve --attach-from URL`", url)
}

// find lists the object that a URL names, or the Parquet files in the folders that it names or matches.
func (s *Sources) find(ctx context.Context, url string) (files []file, err error) {
	store, pattern, err := s.resolve(url)
	if err != nil {
		return nil, err
	}
	// A table's own objects would be attached for ever, each in turn making a new one.
	foreign := func(f file) bool {
		_, own := below(f.url(), s.own.URL("tables"))
		return !own
	}
	if pattern != "" {
		if info, err := store.Stat(ctx, pattern); err == nil && foreign(file{store, info}) {
			return []file{{store, info}}, nil
		} else if errors.Is(err, fault.Unavailable) {
			return nil, err
		}
	}
	for info, err := range store.List(ctx, glob.Folder(pattern)) {
		if err != nil {
			return nil, err
		}
		if f := (file{store, info}); isParquet(f.Key) && glob.Match(pattern, f.Key, isParquet) && foreign(f) {
			if files = append(files, f); len(files) > maxFiles {
				return nil, fault.OverLimit.Errorf("%s has more than %d files, the limit for one attach; attach its folders one by one", url, maxFiles)
			}
		}
	}
	return files, nil
}

func isParquet(key string) bool {
	return slices.Contains([]string{".parquet", ".parq", ".pq"}, strings.ToLower(path.Ext(key)))
}
