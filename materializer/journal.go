package materializer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/parts"
)

// Each merge has a folder, which after a crash is in one of four states:
//
//	no journal, no part.json   nothing was written: forget it
//	journal, not complete      started: delete the files; the merge is run again
//	journal, complete          all data is written and synced: finish the clean-up, and adopt the part
//	part.json                  ended
const (
	journalFile = "journal"
	partFile    = "part.json"
	scratchDir  = "scratch"

	format = 1 // of the journal and part.json, which have the same contents
)

// sealed is a journal on the disk. The list of objects decides which rows an upload keeps, so it must not rot unnoticed.
type sealed struct {
	Format   int             `json:"format"`
	Checksum uint32          `json:"crc32c"` // of the text of Journal
	Journal  json.RawMessage `json:"journal"`
}

func checksum(text []byte) uint32 { return crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)) }

type journal struct {
	Name     parts.Name     `json:"name"`
	Added    parts.Position `json:"added"`
	Time     time.Time      `json:"time"` // of that entry, since a position can come again if the log is rebuilt
	Complete bool           `json:"complete"`
	parts.Manifest
}

// local is a materialized part.
type local struct {
	journal
	dir string
	// These are guarded by the materializer's mutex.
	readers  int
	peerRead time.Time
}

// diskBytes is the size of the part's files.
func (l *local) diskBytes() (n int64) {
	for _, o := range l.Objects {
		if !l.Carries(o) {
			n += o.Bytes
		}
	}
	return n
}

// is reports whether these are the bytes of that volatile part.
func (l *local) is(p *parts.Part) bool { return p != nil && p.Added == l.Added && p.Time.Equal(l.Time) }

// check compares the files of a part with their checksums. A merge does so first: pages have checksums of their own,
// but headers and footers do not, and the result would vouch for whatever it was given.
func check(ctx context.Context, dir string, manifest parts.Manifest) error {
	for _, o := range manifest.Objects {
		if manifest.Carries(o) {
			continue
		}
		source, err := object.FileSource(filepath.Join(dir, o.Key))
		if err == nil {
			err = object.Check(ctx, source, o.Checksum)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// begin makes the folder for a merge, and its journal.
func begin(dir string, part *parts.Part) (*local, error) {
	l := &local{journal: journal{Name: part.Name, Added: part.Added, Time: part.Time}, dir: dir}
	if err := os.MkdirAll(filepath.Join(dir, scratchDir), 0o750); err != nil {
		return l, err
	}
	return l, l.writeJournal()
}

// complete records that the part's files are all written and synced. From here on a crash keeps the part.
func (l *local) complete(manifest parts.Manifest) error {
	l.Manifest, l.Complete = manifest, true
	return l.writeJournal()
}

// end cleans up after a merge that is complete.
func (l *local) end() error {
	if err := os.RemoveAll(filepath.Join(l.dir, scratchDir)); err != nil {
		return err
	}
	return os.Rename(filepath.Join(l.dir, journalFile), filepath.Join(l.dir, partFile))
}

// writeJournal overwrites in place. A torn write reads as a merge that is not complete, which is always safe.
func (l *local) writeJournal() error {
	data, err := json.Marshal(l.journal)
	if err == nil {
		data, err = json.Marshal(sealed{format, checksum(data), data})
	}
	if err != nil {
		return err
	}
	f, err := os.Create(filepath.Join(l.dir, journalFile))
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil && l.Complete {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// load returns the part in a folder, or an error that says why the folder is of no use.
func load(dir string) (*local, error) {
	l := &local{dir: dir}
	data, err := os.ReadFile(filepath.Join(dir, partFile))
	ended := !errors.Is(err, fs.ErrNotExist)
	if !ended {
		data, err = os.ReadFile(filepath.Join(dir, journalFile))
	}
	if err != nil {
		return nil, err
	}
	var file sealed
	if err = json.Unmarshal(data, &file); err == nil {
		err = json.Unmarshal(file.Journal, &l.journal)
	}
	switch {
	case file.Format > format:
		return nil, fault.TooNew.Errorf("%s has format %d, but this version reads up to %d; "+
			"upgrade Sinter, or delete the folder, which holds nothing that the store lacks", dir, file.Format, format)
	case err != nil:
		return nil, err
	case file.Checksum != checksum(file.Journal):
		return nil, errors.New("its journal has changed since it was written")
	case !l.Complete:
		return nil, errors.New("the merge had not finished")
	}
	for _, o := range l.Objects {
		if l.Carries(o) {
			continue
		}
		if info, err := os.Stat(filepath.Join(dir, o.Key)); err != nil {
			return nil, err
		} else if info.Size() != o.Bytes {
			return nil, fmt.Errorf("%s has %d bytes, not %d", o.Key, info.Size(), o.Bytes)
		}
	}
	if !ended {
		return l, l.end()
	}
	return l, nil
}

// syncedFile is on the disk for certain once it is closed.
type syncedFile struct {
	file    *os.File
	written *atomic.Int64
}

func (f syncedFile) Write(p []byte) (int, error) {
	f.written.Add(int64(len(p)))
	return f.file.Write(p)
}

func (f syncedFile) Close() error { return errors.Join(f.file.Sync(), f.file.Close()) }
