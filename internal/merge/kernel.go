// Package merge is the kernel behind merges, inserts, ordered scans and compaction.
//
// Inputs are cut into pieces whose keys have known bounds. A piece that overlaps nothing is carried or copied. The
// others are dealt into as few lanes as their overlap allows. Each lane decodes small blocks ahead of a planner, which
// looks at keys alone and lists which row comes next. That plan is then applied to one column at a time.
package merge

import (
	"cmp"
	"os"
	"runtime"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

const (
	// DefaultMemory is the memory that a job plans with unless it is told otherwise.
	DefaultMemory = 320 << 20
	// DefaultObjectSize is where results are cut unless a job says otherwise.
	DefaultObjectSize = 128 << 20

	// maxOpening is how many sources are opened at a time ahead of their use.
	maxOpening = 8
)

// Limits bound what one job uses.
type Limits struct {
	Threads int // 0 means GOMAXPROCS
	// Memory is for the sources that are open at once, or for rows being sorted. The row group being written comes on
	// top. Two sources are always merged at once, whatever they need. 0 means [DefaultMemory].
	Memory  int64
	TempDir string // for what does not fit; "" means [os.TempDir]
	// BatchRows is the most rows that are passed on at a time. 0 means 8192.
	BatchRows int

	sizes sizes
}

// sizes are zero but in tests, which reach every boundary with little data.
type sizes struct {
	object.Sizes
	blockRows, streamAbove, stepRows int
	bandLeaves                       int
	copyRows                         int64
}

// kernel is what the stages of one job share.
type kernel struct {
	Limits
	schema  schema.Schema
	key     schema.Key
	keyer   object.Keyer
	filter  *boundFilter // may be nil
	workers *object.Workers
	folder  string // of temporary files, once there is one
}

func newKernel(s schema.Schema, key schema.Key, limits Limits) (*kernel, error) {
	if err := key.Check(s); err != nil {
		return nil, fault.Invalid.Wrap(err)
	}
	if limits.Threads <= 0 {
		limits.Threads = runtime.GOMAXPROCS(0)
	}
	if limits.Memory <= 0 {
		limits.Memory = DefaultMemory
	}
	limits.sizes.stepRows = cmp.Or(limits.sizes.stepRows, limits.BatchRows, 8192)
	limits.sizes.copyRows = cmp.Or(limits.sizes.copyRows, 1<<16)
	return &kernel{Limits: limits, schema: s, key: key, keyer: object.NewKeyer(s, key), workers: object.NewWorkers(limits.Threads)}, nil
}

// close removes the job's temporary files.
func (k *kernel) close() {
	if k.folder != "" {
		_ = os.RemoveAll(k.folder) // nothing depends on it, and the job's own outcome matters more
	}
}

func (k *kernel) writeOptions(codec object.Codec) object.WriteOptions {
	return object.WriteOptions{Schema: k.schema, Key: k.key, Codec: codec, Workers: k.workers, Sizes: k.sizes.Sizes}
}

// emitter takes the next rows of a result. The blocks and picks are valid until it returns.
type emitter func(blocks []*object.Block, picks []object.Pick) error
