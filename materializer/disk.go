// Package materializer turns volatile parts into files on a replica's disk, and finds the bytes of any part for a
// read: on this disk, on a peer's, or in the normal parts beneath it.
//
// Nothing here is needed to keep a row: any file may be lost or damaged at any time, and is then made again.
package materializer

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/parts"
)

const (
	reservedSpace = 256 << 20        // the disk is short with less free than this
	failedDiskFor = 30 * time.Second // and for this long after it failed a merge
)

// Limits bound what merges may use on one replica. A zero means a default, or no limit for Disk.
type Limits struct {
	Threads int    // for one merge
	Memory  int64  // for one merge, of which two run at most
	Disk    int64  // for all materialized parts
	TempDir string // for scratch files that belong to no merge
}

// Disk is the folder and the capacity that the materializers of all tables share.
type Disk struct {
	dir    string
	limits Limits
	// A short merge runs in either lane; a long one only in the first.
	anyLane, shortLane chan struct{}

	mu      sync.Mutex
	used    int64
	backlog map[lot]int // merges waiting or running; with no materializer, of all tables
	failed  time.Time
	changed chan struct{}

	unopened   []parts.TableID // whose folders were here at the start, and have no materializer yet
	undeleted  []string        // folders that could not be deleted
	lastDelete time.Time
}

// lot is the merges of one sort, of one table.
type lot struct {
	of   *Materializer
	long bool
}

// OpenDisk prepares a folder, and deletes what it holds of tables other than these.
func OpenDisk(dir string, limits Limits, tables []parts.Table) (*Disk, error) {
	d := &Disk{
		dir: dir, limits: limits, changed: make(chan struct{}), backlog: map[lot]int{},
		anyLane: make(chan struct{}, 1), shortLane: make(chan struct{}, 1),
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if id := parts.TableID(entry.Name()); among(tables, id) {
			d.unopened = append(d.unopened, id)
		} else {
			err = errors.Join(err, os.RemoveAll(d.folder(id)))
		}
	}
	return d, err
}

func among(tables []parts.Table, id parts.TableID) bool {
	return slices.ContainsFunc(tables, func(t parts.Table) bool { return t.ID == id })
}

func (d *Disk) folder(id parts.TableID) string { return filepath.Join(d.dir, string(id)) }

// Prune is given the tables that there are now, and deletes what no materializer will: the folders of tables that were
// dropped before they could be opened, and those that could not be deleted before.
func (d *Disk) Prune(tables []parts.Table) {
	var dropped []string
	d.mu.Lock()
	d.unopened = slices.DeleteFunc(d.unopened, func(id parts.TableID) bool {
		if among(tables, id) {
			return false
		}
		dropped = append(dropped, d.folder(id))
		return true
	})
	d.mu.Unlock()
	d.delete(dropped)
	d.deleteAgain(time.Now())
}

// opened hands a table's folder over to its materializer.
func (d *Disk) opened(id parts.TableID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unopened = slices.DeleteFunc(d.unopened, func(other parts.TableID) bool { return other == id })
}

// Free returns how many more bytes the disk may be given, which is not above 0 if it is short.
func (d *Disk) Free() int64 {
	free := int64(math.MaxInt64)
	var stat syscall.Statfs_t
	if syscall.Statfs(d.dir, &stat) == nil {
		free = int64(min(stat.Bavail*uint64(stat.Bsize), math.MaxInt64)) - reservedSpace
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.failed) < failedDiskFor {
		return 0
	}
	if d.limits.Disk > 0 {
		return min(free, d.limits.Disk-d.used)
	}
	return free
}

// Short reports whether the replica should upload what it holds, and leave new merges to others.
func (d *Disk) Short() bool { return d.Free() <= 0 }

// Room returns a function that reports whether the replica can take on one more merge of a size for this table, and
// counts it if so. A table that has none of that sort always can, so that tables take turns.
func (m *Materializer) Room() func(parts.Size) bool {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	backlog := maps.Clone(m.disk.backlog)
	return func(size parts.Size) bool {
		own := lot{m, size.Weight() >= limit.LongMerge}
		all := lot{long: own.long}
		if backlog[own] > 0 && backlog[all] >= limit.Backlog(own.long) {
			return false
		}
		backlog[own]++
		backlog[all]++
		return true
	}
}

// Changed returns a channel that is closed when a merge ends or a part leaves the disk.
func (d *Disk) Changed() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.changed
}

func (d *Disk) update(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
	close(d.changed)
	d.changed = make(chan struct{})
}

// enlist counts a merge towards the backlog until the returned function is called.
func (d *Disk) enlist(m *Materializer, size parts.Size) (done func()) {
	long := size.Weight() >= limit.LongMerge
	count := func(n int) {
		for _, l := range []lot{{m, long}, {nil, long}} {
			if d.backlog[l] += n; d.backlog[l] == 0 {
				delete(d.backlog, l)
			}
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	count(1)
	return func() { d.update(func() { count(-1) }) }
}

// turn waits until a merge may run.
func (d *Disk) turn(ctx context.Context, size parts.Size) (done func(), err error) {
	shortLane := d.shortLane
	if size.Weight() >= limit.LongMerge {
		shortLane = nil
	}
	select {
	case shortLane <- struct{}{}:
		return func() { <-shortLane }, nil
	case d.anyLane <- struct{}{}:
		return func() { <-d.anyLane }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (d *Disk) deleteLater(dir string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.undeleted = append(d.undeleted, dir)
}

// deleteAgain gives a disk that has failed some time to recover, and then tries the folders that are left once more.
func (d *Disk) deleteAgain(now time.Time) {
	var dirs []string
	d.mu.Lock()
	if now.Sub(d.lastDelete) >= failedDiskFor {
		dirs, d.undeleted, d.lastDelete = d.undeleted, nil, now
	}
	d.mu.Unlock()
	d.delete(dirs)
}

func (d *Disk) delete(dirs []string) {
	for _, dir := range dirs {
		if os.RemoveAll(dir) != nil {
			d.deleteLater(dir)
		}
	}
}

// diskFault reports whether an error came from the local file system.
func diskFault(err error) bool {
	var path *fs.PathError
	var link *os.LinkError
	return errors.As(err, &path) || errors.As(err, &link)
}
