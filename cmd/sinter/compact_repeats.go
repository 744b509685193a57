package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/objstore"
)

const fingerprintsAtOnce = 4

// foundFile is a file that the sources of a compact name.
type foundFile struct {
	source      object.Source
	id          string                      // its canonical name
	fingerprint func() (fingerprint, error) // reads it once at most
	among       *earlierResults             // nil unless it lies beside an origin, under the name of a result
}

func newFoundFile(ctx context.Context, source object.Source) *foundFile {
	return &foundFile{source: source, id: canonical(source.Name),
		fingerprint: sync.OnceValues(func() (fingerprint, error) { return fingerprintOf(ctx, source) })}
}

func (f *foundFile) leftOut() bool { return f.among != nil && f.among.leftOut }

func fingerprintAll(files []*foundFile) ([]fingerprint, error) {
	prints := make([]fingerprint, len(files))
	group, failed := errgroup.WithContext(context.Background()) // each file has the context of the run
	group.SetLimit(fingerprintsAtOnce)
	for i := 0; i < len(files) && failed.Err() == nil; i++ {
		group.Go(func() (err error) {
			prints[i], err = files[i].fingerprint()
			return err
		})
	}
	return prints, group.Wait()
}

// earlierResults are the files that another compact left in one folder.
type earlierResults struct {
	folder  string
	origin  *origin
	files   []*foundFile
	leftOut bool
	doubt   string // why they cannot be left out
}

// selection decides which files a compact reads. It does without earlier results only if the very bytes that they
// were made from are read instead.
type selection struct {
	files   []*foundFile
	byPath  map[string]*foundFile
	earlier []*earlierResults
}

// selectSources leaves out the earlier results that repeat other sources. It refuses those that may repeat only some.
func selectSources(ctx context.Context, sources []object.Source, s3 objstore.Config) (*selection, error) {
	s := &selection{byPath: map[string]*foundFile{}}
	folders := map[string][]*foundFile{}
	for _, source := range sources {
		f := newFoundFile(ctx, source)
		s.files, s.byPath[path.Clean(f.id)] = append(s.files, f), f
		if folder, name := path.Split(f.id); isResult(name) {
			folder = strings.TrimSuffix(folder, "/")
			folders[folder] = append(folders[folder], f)
		}
	}
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		if s.byPath[path.Join(folder, incompleteMarker)] != nil {
			continue // what was left unfinished has to be read, and fail the run
		}
		o, err := readOrigin(ctx, folder, s3)
		if err != nil {
			return nil, err
		} else if o == nil {
			continue
		}
		r := &earlierResults{folder: folder, origin: o, files: folders[folder]}
		for _, f := range r.files {
			f.among = r
		}
		s.earlier = append(s.earlier, r)
	}
	for _, r := range s.earlier {
		var err error
		if r.doubt, err = s.doubt(r); err != nil {
			return nil, err
		}
		// Results can have been made from each other, and then one of them has to stay.
		if r.doubt == "" && slices.ContainsFunc(s.readFor(r), func(f *foundFile) bool { return f.among == r }) {
			r.doubt = "some of their sources were made from them"
		}
		r.leftOut = r.doubt == ""
	}
	return s, s.refuseOverlaps()
}

// doubt says why the sources may lack rows of some results. It is empty if they have all.
func (s *selection) doubt(r *earlierResults) (string, error) {
	var files []*foundFile
	var want []fingerprint
	for _, name := range slices.Sorted(maps.Keys(r.origin.Sources)) {
		f := s.byPath[located(r.folder, name)]
		if f == nil {
			return fmt.Sprintf("they were made from %s, which is not among the sources", name), nil
		}
		files, want = append(files, f), append(want, r.origin.Sources[name])
	}
	for _, f := range r.files {
		listed, ok := r.origin.Results[path.Base(f.id)]
		if !ok {
			return f.source.Name + " was put among them later", nil
		}
		files, want = append(files, f), append(want, listed)
	}
	const changed = " has changed since they were made"
	for i, f := range files {
		if f.source.Size != want[i].Size {
			return f.source.Name + changed, nil
		}
	}
	got, err := fingerprintAll(files)
	if err != nil {
		return "", err
	}
	for i, f := range files {
		if got[i] != want[i] {
			return f.source.Name + changed, nil
		}
	}
	return "", nil
}

// readFor returns the files that are read under the names of the sources of r, or in place of those that are left out.
func (s *selection) readFor(r *earlierResults) (read []*foundFile) {
	queue := []*earlierResults{r}
	for i := 0; i < len(queue); i++ {
		for _, name := range slices.Sorted(maps.Keys(queue[i].origin.Sources)) {
			switch f := s.byPath[located(queue[i].folder, name)]; {
			case f == nil:
			case !f.leftOut():
				read = append(read, f)
			case !slices.Contains(queue, f.among):
				queue = append(queue, f.among)
			}
		}
	}
	return read
}

// refuseOverlaps fails if results that are read may have rows of another file that is read.
func (s *selection) refuseOverlaps() error {
	type file struct {
		path    string
		content fingerprint
	}
	standsIn := map[file]string{} // the folder whose results are read for each file
	for _, r := range s.earlier {
		if r.leftOut {
			continue
		}
		var shared string
		for _, name := range slices.Sorted(maps.Keys(r.origin.Sources)) {
			f := file{located(r.folder, name), r.origin.Sources[name]}
			shared, standsIn[f] = cmp.Or(shared, standsIn[f]), r.folder
		}
		for _, f := range s.readFor(r) {
			if f.among != r {
				shared = f.source.Name
			}
		}
		if shared != "" {
			return fmt.Errorf("%s has the results of an earlier compact, which cannot be left out: %s. They may share rows with %s, which would "+
				"count twice; name only one of the two, or delete %s there to read both", r.folder, r.doubt, shared, originFile)
		}
	}
	return nil
}

// refuseLoss fails if the results in a target that goes with its sources may have rows that this run does not read.
func (s *selection) refuseLoss(ctx context.Context, t *target, s3 objstore.Config) error {
	names := slices.DeleteFunc(slices.Clone(t.earlier), func(name string) bool { return name == incompleteMarker })
	if !t.keepsOrigin() || len(names) == 0 {
		return nil
	}
	o, err := readOrigin(ctx, t.place, s3)
	if err != nil {
		return err
	}
	doubt := "no " + originFile + " says what they were made from"
	if o != nil {
		r := &earlierResults{folder: t.place, origin: o}
		// An unfinished run leaves old and new results, but the sources that it lists have the rows of both.
		for i := 0; i < len(names) && !slices.Contains(t.earlier, incompleteMarker); i++ {
			source, err := t.source(ctx, names[i])
			if err != nil {
				return err
			}
			r.files = append(r.files, newFoundFile(ctx, source))
		}
		if doubt, err = s.doubt(r); doubt == "" {
			return err
		}
	}
	return fmt.Errorf("the results in %s may be the only copy of some rows, so --overwrite does not replace them: %s; "+
		"give another --out, or delete them first if their rows are not needed", t.out, doubt)
}

func (s *selection) read() []*foundFile {
	return slices.DeleteFunc(slices.Clone(s.files), (*foundFile).leftOut)
}

// origin describes the files that are read, for results in a folder.
func (s *selection) origin(folder string) (*origin, error) {
	files := s.read()
	prints, err := fingerprintAll(files)
	o := &origin{Format: originFormat, Sources: map[string]fingerprint{}, Results: map[string]fingerprint{}}
	for i, f := range files {
		o.Sources[seenFrom(folder, f.id)] = prints[i]
	}
	return o, err
}
