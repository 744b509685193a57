package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// batchRows is the size of a batch of the reference stream.
const batchRows = 20_000

// key is a sort order: column names, each ascending.
type key []string

var (
	byService = key{"service", "ts"}
	byUser    = key{"user_id", "ts"}
	byID      = key{"id"}
)

// String spells the key for ORDER BY and for --order-by.
func (k key) String() string {
	quoted := make([]string, len(k))
	for i, name := range k {
		quoted[i] = identifier(name)
	}
	return strings.Join(quoted, ",")
}

// dataset is a set of Parquet files that DuckDB writes once and that are kept in the user's cache.
type dataset struct {
	name  string
	files int
	setup string                // run before the first file is written
	query func(file int) string // the rows of one file
}

// logs is files of consecutive log rows, each sorted by the key if there is one.
func logs(files, rows int, by key) dataset {
	name, order := "unsorted", ""
	if by != nil {
		name, order = by[0], " ORDER BY "+by.String()
	}
	return dataset{
		name:  fmt.Sprintf("logs-%s-%d", name, rows),
		files: files,
		query: func(file int) string { return fmt.Sprintf("FROM logs(%d, %d)%s", file*rows, rows, order) },
	}
}

// batches is the start of the reference stream.
func batches(n int) dataset { return logs(n, batchRows, nil) }

// lineitem is TPC-H's largest table at scale 1, split by a hash of the order key.
func lineitem(files int, by key) dataset {
	return dataset{
		name:  "lineitem",
		files: files,
		setup: "CALL dbgen(sf = 1)",
		query: func(file int) string {
			return fmt.Sprintf("FROM lineitem WHERE hash(l_orderkey) %% %d = %d ORDER BY %s", files, file, by)
		},
	}
}

// cacheDir names a path in Sinter's folder of the user's cache.
func cacheDir(elements ...string) (string, error) {
	root, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	return filepath.Join(append([]string{root, "sinter"}, elements...)...), nil
}

// generate writes the files that the cache lacks and returns the paths of all.
func (s dataset) generate(ctx context.Context) ([]string, error) {
	dir, err := cacheDir("bench", s.name)
	if err != nil {
		return nil, err
	}
	if err := claim(dir, logsSQL+s.setup+"\n"+s.query(1)+"\n"); err != nil {
		return nil, err
	}
	paths := make([]string, s.files)
	var missing []int
	for i := range paths {
		paths[i] = filepath.Join(dir, fmt.Sprintf("%05d.parquet", i))
		if _, err := os.Stat(paths[i]); err != nil {
			missing = append(missing, i)
		}
	}
	if len(missing) == 0 {
		return paths, nil
	}

	progress("generating %d files in %s", len(missing), dir)
	d, err := openDuck(ctx)
	if err != nil {
		return nil, err
	}
	defer d.close()
	if s.setup != "" {
		if err := d.exec(ctx, s.setup); err != nil {
			return nil, fmt.Errorf("generating %s: %w", s.name, err)
		}
	}
	// A file gets its name only when it is whole, so an interrupted run can be resumed.
	partial := fmt.Sprintf("%s.%d.partial", dir, os.Getpid())
	defer func() { _ = os.Remove(partial) }()
	for _, i := range missing {
		if err := d.exec(ctx, copyTo(s.query(i), partial)); err != nil {
			return nil, fmt.Errorf("generating %s: %w", s.name, err)
		}
		if err := os.Rename(partial, paths[i]); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

// claim makes dir a folder for files of this recipe, and empties it if another recipe made what it holds.
func claim(dir, recipe string) error {
	stamp := dir + ".recipe"
	if old, err := os.ReadFile(stamp); err != nil || string(old) != recipe {
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	partial := fmt.Sprintf("%s.%d.partial", stamp, os.Getpid())
	if err := os.WriteFile(partial, []byte(recipe), 0o644); err != nil {
		return err
	}
	return os.Rename(partial, stamp)
}

// parquetFiles lists the Parquet files in a folder by name.
func parquetFiles(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var paths []string
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), ".parquet") {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths, err
}

func totalSize(paths ...string) (int64, error) {
	var total int64
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return 0, err
		}
		total += info.Size()
	}
	return total, nil
}
