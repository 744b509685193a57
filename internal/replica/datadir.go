package replica

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// dataFormat is the version of the data folder's layout:
//
//	replica.json   this version, the folder's id, and the replica's default name
//	lock           held by the process that has the folder open
//	address        the replica's URL, while it runs
//	parts/         materialized parts
//	tmp/           request bodies and other scratch files
//	etcd/, store/  the log and the store, unless they are elsewhere
const dataFormat = 1

type dataDir struct {
	Format int           `json:"format"`
	Disk   string        `json:"disk"`
	Name   parts.Replica `json:"name"`

	path string
	lock *flock.Flock
}

func openDataDir(path string) (*dataDir, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(path, 0o750)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make the data folder: %w; give another --data-dir", err)
	}
	d := &dataDir{path: path, lock: flock.New(filepath.Join(path, "lock"))}
	if locked, err := d.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("cannot lock the data folder: %w", err)
	} else if !locked {
		return nil, fault.Conflict.Errorf("another replica is using the data folder %s; give this one its own --data-dir", path)
	}
	if err = d.identify(); err == nil {
		err = errors.Join(os.RemoveAll(d.join("tmp")), os.RemoveAll(d.join("address")), os.Mkdir(d.join("tmp"), 0o750))
	}
	if err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *dataDir) join(name string) string { return filepath.Join(d.path, name) }

func (d *dataDir) identify() error {
	file := d.join("replica.json")
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return d.initialize(file)
	} else if err != nil {
		return err
	}
	if err := json.Unmarshal(data, d); err != nil || d.Format < 1 {
		return fault.Corrupt.Errorf("%s is damaged; delete it along with the folders parts and tmp beside it", file)
	}
	if d.Format > dataFormat {
		return fault.TooNew.Errorf("the data folder %s has format %d, but this version reads up to %d; upgrade Sinter",
			d.path, d.Format, dataFormat)
	}
	return nil
}

func (d *dataDir) initialize(file string) error {
	// The replica empties these, so they must not be someone else's.
	for _, name := range []string{"parts", "tmp", "address"} {
		if _, err := os.Lstat(d.join(name)); err == nil {
			return fault.Conflict.Errorf("%s is not a Sinter data folder, and already has a %q; give an empty --data-dir", d.path, name)
		}
	}
	host, _ := os.Hostname() // the name is only a convenience
	if host, _, _ = strings.Cut(host, "."); parts.CheckName("replica", host) != nil {
		host = ""
	}
	d.Format, d.Disk = dataFormat, oplog.NewID()
	d.Name = parts.Replica(cmp.Or(host, "replica") + "-" + d.Disk[:4])
	data, err := json.Marshal(d)
	if err != nil {
		return err
	}
	return writeAtomically(file, data)
}

func writeAtomically(path string, data []byte) error {
	f, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = f.Write(append(data, '\n'))
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func (d *dataDir) close() { _ = d.lock.Unlock() } // the lock ends with the process in any case
