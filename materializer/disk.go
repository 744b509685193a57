// Package materializer turns volatile parts into files on a replica's disk, and finds the bytes of any part for a
// read: on this disk, on a peer's, or in the normal parts beneath it.
//
// Nothing here is needed to keep a row: any file may be lost or damaged at any time, and is then made again.
package materializer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sinter-io/sinter/parts"
)

const (
	// A merge of this weight is long enough to hold up inserts, so only one such runs at a time.
	longMerge = 64 << 20
	// A replica takes on this many merges of each sort. Waiting longer to propose one only makes it a better merge.
	shortBacklog, longBacklog = 4, 2

	reservedSpace = 256 << 20        // the disk is short with less free than this
	failedDiskFor = 30 * time.Second // and for this long after it failed a merge
)

// Limits bound what merges may use on one replica. A zero means a default, or no limit for Disk.
type Limits struct {
	Threads int   // for one merge
	Memory  int64 // for one merge, of which two run at most
	Disk    int64 // for all materialized parts
}

// Disk is the folder and the capacity that the materializers of all tables share.
type Disk struct {
	dir    string
	limits Limits
	// A short merge runs in either lane; a long one only in the first.
	anyLane, shortLane chan struct{}

	mu          sync.Mutex
	used        int64
	short, long int // merges waiting or running
	failed      time.Time
	changed     chan struct{}
}

// OpenDisk prepares a folder, and deletes what it holds of tables other than these.
func OpenDisk(dir string, limits Limits, tables []parts.Table) (*Disk, error) {
	d := &Disk{
		dir: dir, limits: limits, changed: make(chan struct{}),
		anyLane: make(chan struct{}, 1), shortLane: make(chan struct{}, 1),
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !slices.ContainsFunc(tables, func(t parts.Table) bool { return string(t.ID) == entry.Name() }) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return d, err
}

// Short reports whether the replica should upload what it holds, and leave new merges to others.
func (d *Disk) Short() bool {
	var stat syscall.Statfs_t
	if syscall.Statfs(d.dir, &stat) == nil && stat.Bavail*uint64(stat.Bsize) < reservedSpace {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.limits.Disk > 0 && d.used >= d.limits.Disk || time.Since(d.failed) < failedDiskFor
}

// Room returns a function that reports whether there is room for one more merge of a size, and counts it if so.
func (d *Disk) Room() func(parts.Size) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	short, long := d.short, d.long
	return func(size parts.Size) bool {
		if size.Weight() >= longMerge {
			long++
			return long <= longBacklog
		}
		short++
		return short <= shortBacklog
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
func (d *Disk) enlist(size parts.Size) (done func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	count := &d.short
	if size.Weight() >= longMerge {
		count = &d.long
	}
	*count++
	return func() { d.update(func() { *count-- }) }
}

// turn waits until a merge may run.
func (d *Disk) turn(ctx context.Context, size parts.Size) (done func(), err error) {
	shortLane := d.shortLane
	if size.Weight() >= longMerge {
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

// diskFault reports whether an error came from the local file system.
func diskFault(err error) bool {
	var path *fs.PathError
	var link *os.LinkError
	return errors.As(err, &path) || errors.As(err, &link)
}
