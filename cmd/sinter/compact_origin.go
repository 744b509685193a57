package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/objstore"
)

// Results that lie inside a source folder have the same rows as the files around them, until those are deleted. A later
// compact of the folder would double the rows if it always read such results, and lose them if it never did. So the
// results say what they were made from, in a file whose name readers pass over.
const (
	originFile   = "_sinter_sources.json"
	originFormat = 1
)

// origin is what the results in a folder were made from.
type origin struct {
	Format  int              `json:"format"`
	Sources map[string]int64 `json:"sources"` // their sizes, by their names as seen from the folder
}

// seenFrom names a file relative to a folder if it can, so that a tree can be moved. Both are canonical.
func seenFrom(folder, name string) string {
	if relative, err := filepath.Rel(folder, name); err == nil {
		return filepath.ToSlash(relative)
	}
	return name
}

func originOf(folder string, sources []object.Source) *origin {
	o := &origin{Format: originFormat, Sources: map[string]int64{}}
	for _, source := range sources {
		o.Sources[seenFrom(folder, canonical(source.Name))] = source.Size
	}
	return o
}

// readOrigin returns nil if the folder does not say where its results came from.
func readOrigin(ctx context.Context, folder string, s3 objstore.Config) (*origin, error) {
	var data []byte
	var err error
	if s3.URL = folder; !strings.HasPrefix(folder, s3Scheme) {
		data, err = os.ReadFile(filepath.Join(folder, originFile))
	} else if store, failed := objstore.Open(ctx, s3); failed != nil {
		err = failed
	} else {
		data, err = store.Get(ctx, originFile)
	}
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, fault.NotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var o origin
	switch err := json.Unmarshal(data, &o); {
	case o.Format > originFormat:
		return nil, fault.TooNew.Errorf("%s/%s has format %d, but this version reads up to %d; upgrade Sinter", folder, originFile, o.Format, originFormat)
	case err != nil || len(o.Sources) == 0:
		return nil, fault.Corrupt.Errorf("%s/%s is damaged; delete it to read the files beside it like any others", folder, originFile)
	}
	return &o, nil
}

// withoutRepeats leaves out earlier results whose own sources are all there too, and returns their folders. It refuses
// results that have some rows of other sources, and some that no other has.
func withoutRepeats(ctx context.Context, sources []object.Source, s3 objstore.Config) (_ []object.Source, repeats []string, _ error) {
	resultsIn := func(source object.Source) (folder string) {
		// What was left unfinished has to fail the run.
		if resultName.MatchString(path.Base(filepath.ToSlash(source.Name))) {
			id := canonical(source.Name)
			folder = id[:strings.LastIndex(id, "/")]
		}
		return folder
	}
	folders := map[string]bool{}
	for _, source := range sources {
		folders[resultsIn(source)] = true
	}
	delete(folders, "")
	type file struct {
		name string
		size int64
	}
	var sizes map[string]int64 // of the sources, by their clean paths
	gone := map[file]string{}  // the folder whose results stand in for each file that is not among them
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		o, err := readOrigin(ctx, folder, s3)
		if err != nil {
			return nil, nil, err
		} else if o == nil {
			continue
		}
		if sizes == nil {
			sizes = map[string]int64{}
			for _, source := range sources {
				sizes[path.Clean(canonical(source.Name))] = source.Size
			}
		}
		same, shared := 0, ""
		for _, name := range slices.Sorted(maps.Keys(o.Sources)) {
			f := file{path.Clean(name), o.Sources[name]}
			if !path.IsAbs(name) && !strings.HasPrefix(name, s3Scheme) {
				f.name = path.Join(folder, name)
			}
			switch size, there := sizes[f.name]; {
			case there && size == f.size:
				same, shared = same+1, name
			case there:
				shared = name
			case gone[f] != "":
				shared = gone[f]
			default:
				gone[f] = folder
			}
		}
		if same == len(o.Sources) {
			repeats = append(repeats, folder)
		} else if shared != "" {
			return nil, nil, fmt.Errorf("%s has the results of an earlier compact, and may share rows with another source (%s), so that they would "+
				"count twice; name only one of the two, or delete %s there to read both", folder, shared, originFile)
		}
	}
	return slices.DeleteFunc(sources, func(source object.Source) bool { return slices.Contains(repeats, resultsIn(source)) }), repeats, nil
}
