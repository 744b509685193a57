package parts

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
)

// Size is how much a part or object holds.
type Size struct {
	Rows     int64 `json:"rows"`
	Bytes    int64 `json:"bytes"`     // as stored
	RawBytes int64 `json:"raw_bytes"` // before encoding and compression
}

// Plus returns the sum of two sizes.
func (s Size) Plus(o Size) Size {
	return Size{s.Rows + o.Rows, s.Bytes + o.Bytes, s.RawBytes + o.RawBytes}
}

// rawPerStored caps the compression that counts, or very compressible data would never be large.
const rawPerStored = 16

// Weight is the size that the settings are compared with: the stored bytes, or a sixteenth of the raw ones if more.
func (s Size) Weight() int64 { return max(s.Bytes, s.RawBytes/rawPerStored) }

// Object is one immutable sorted Parquet file, with its zonemap.
type Object struct {
	Key string `json:"key"` // below the table's folder in the store
	Size
	Bounds   schema.Bounds `json:"bounds"`
	Times    []TimeRange   `json:"times,omitempty"`
	Checksum uint32        `json:"crc32c"`
	Footer   uint32        `json:"footer_crc32c,omitempty"`
	Layout   Position      `json:"layout,omitempty"` // that of the definition which it was written under
	// FieldIDs are those of its columns, if it is a copy of another writer's file that does not have them.
	FieldIDs []schema.FieldID `json:"field_ids,omitempty"`
}

// ObjectKey names a new object. It records the position at which the writer began, which is what lets a sweep tell
// an orphan from an object whose entry is still to come.
func ObjectKey(began Position, unique string) string {
	return fmt.Sprintf("data/%012d-%s.parquet", began, unique)
}

// TombstoneKey is like [ObjectKey] for the object of a tombstone, which is kept apart from the table's rows.
func TombstoneKey(began Position, unique string) string {
	return fmt.Sprintf("tombstones/%012d-%s.parquet", began, unique)
}

// copySuffix marks an object whose footer is not the table's own, and so cannot say what it is.
const copySuffix = "-copy"

// CopyKey is like [ObjectKey] for an attached file that is copied as it is.
func CopyKey(began Position, unique string) string { return ObjectKey(began, unique+copySuffix) }

// IsCopy reports whether a key came from [CopyKey].
func IsCopy(key string) bool { return strings.HasSuffix(key, copySuffix+".parquet") }

// Total adds up the sizes of objects.
func Total(objects []Object) Size {
	var total Size
	for _, o := range objects {
		total = total.Plus(o.Size)
	}
	return total
}

// Part is a normal or volatile part, as the log knows it. It is never changed once it is in a state.
type Part struct {
	Name    Name      `json:"name"`
	Added   Position  `json:"added"` // of the entry that made it normal, or volatile
	Time    time.Time `json:"time"`  // of that entry
	Size    Size      `json:"size"`  // for a volatile part: the bytes are an estimate, and the rows a limit
	Objects []Object  `json:"objects,omitempty"`
	Merge   *Merge    `json:"merge,omitempty"` // set on a volatile part, which has no objects
	Trace   string    `json:"trace,omitempty"` // W3C traceparent of the write or upload that made a normal part
}

// Volatile reports whether the part is a merge that has not been uploaded.
func (p *Part) Volatile() bool { return p.Merge != nil }

// Origin is the traceparent of the write or merge that made the part. It is empty if that was not traced.
func (p *Part) Origin() string {
	if p.Volatile() {
		return p.Merge.Trace
	}
	return p.Trace
}

// MayHave reports whether a volatile part can come out with so many rows.
func (p *Part) MayHave(rows int64) bool {
	return rows == p.Size.Rows || rows < p.Size.Rows && p.Merge.Shrinks
}

// Merge says how a volatile part is made, and by whom.
type Merge struct {
	Sources []Name `json:"sources"` // in block order
	// Seen is the position that it was planned at. The result has the columns of that moment, and reflects the
	// changes up to Version, which was then the latest.
	Seen    Position `json:"seen"`
	Version Block    `json:"version,omitempty"`
	Rewrite Rewrite  `json:"rewrite,omitzero"`
	Late    LateData `json:"late,omitempty"` // how to fold late rows into the first source
	Holder  Replica  `json:"holder"`
	Policy  string   `json:"policy"`
	Upload  bool     `json:"upload,omitempty"` // upload the result as soon as it is materialized

	// The state fills these in.
	Shrinks bool   `json:"shrinks,omitempty"` // the result may have fewer rows than its sources
	Trace   string `json:"trace,omitempty"`   // W3C traceparent of the proposal
	Sum     *Sum   `json:"sum,omitempty"`     // what a merge that is checked has to give, once that is known
}

// Result names the part that the merge makes. It must have sources.
func (m *Merge) Result() Name {
	name := mergeOf(m.Sources)
	name.Version = max(name.Version, m.Version)
	return name
}

// Rewrite names objects that a merge has to write afresh, even if it could carry them by reference.
type Rewrite struct {
	Before  Position `json:"before,omitempty"`  // those with an older layout than this
	Objects []string `json:"objects,omitempty"` // and those with these keys, which are sorted
}

// Has reports whether an object is to be rewritten.
func (r Rewrite) Has(o *Object) bool {
	_, named := slices.BinarySearch(r.Objects, o.Key)
	return named || o.Layout < r.Before
}

// TableID tells apart the tables that have had one name.
type TableID string

// Table identifies a table.
type Table struct {
	Name string  `json:"name"`
	ID   TableID `json:"id"`
}

// Folder is the table's folder in the store.
func (t Table) Folder() string { return "tables/" + t.Name + "-" + string(t.ID) }

// StoreKey is the full key of something in the table's folder.
func (t Table) StoreKey(key string) string { return t.Folder() + "/" + key }
