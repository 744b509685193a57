package parts

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// format is the version of entries and snapshots that this code writes, and the highest that it reads.
const format = 1

// Entry is one step of a table's log. Exactly one of the pointers in it is set.
type Entry struct {
	ID      string    `json:"id"` // unique, so that an append with an unknown outcome can be found
	Time    time.Time `json:"time"`
	Replica Replica   `json:"replica"`
	Trace   string    `json:"trace,omitempty"`
	Writes  Writes    `json:"writes,omitzero"` // what the replica wrote to the store since its last entry
	// Receipts are of the writes in the entry that had idempotency keys. It is refused if one of the keys is taken.
	Receipts []Receipt `json:"receipts,omitempty"`
	// Stored is the entry's own key in the table's folder, if it is too large for etcd.
	Stored string `json:"stored,omitempty"`

	Create          *Definition      `json:"create,omitempty"`
	Insert          *Insert          `json:"insert,omitempty"`
	Delete          *Delete          `json:"delete,omitempty"`
	Mutate          *Mutation        `json:"mutate,omitempty"`
	Truncate        *Truncate        `json:"truncate,omitempty"`
	Detach          *Detach          `json:"detach,omitempty"`
	Discard         *Discard         `json:"discard,omitempty"`
	Alter           *Alter           `json:"alter,omitempty"`
	MergeTombstones *MergeTombstones `json:"merge-tombstones,omitempty"`
	RetireChanges   *RetireChanges   `json:"retire-changes,omitempty"`
	AddVolatile     *AddVolatile     `json:"add-vpart,omitempty"`
	TakeVolatile    *TakeVolatile    `json:"take-vpart,omitempty"`
	DropVolatile    *DropVolatile    `json:"drop-vpart,omitempty"`
	UpsertPart      *UpsertPart      `json:"upsert-part,omitempty"`
	BeginMajor      *BeginMajor      `json:"begin-major,omitempty"`
	Checksum        *Checksum        `json:"checksum,omitempty"`
	EndMajor        *EndMajor        `json:"end-major,omitempty"`
	Settle          *Settle          `json:"settle,omitempty"`
	Publish         *Publish         `json:"publish,omitempty"`
	Published       *Published       `json:"published,omitempty"`
	Collect         *Collect         `json:"collect,omitempty"`
	Fence           *Fence           `json:"fence,omitempty"`
	Snapshot        *Snapshot        `json:"snapshot,omitempty"`
}

// Writes counts write requests to the store.
type Writes struct {
	Bytes    int64 `json:"bytes"`
	Requests int64 `json:"requests"`
}

// Insert adds normal parts, all or none.
type Insert struct {
	// Columns are added to the table: all of them by a first insert, or some under add_columns. The objects have them
	// under the ids that they would have got at Seen, so the entry is refused if the table has been altered since.
	Columns schema.Schema `json:"columns,omitempty"`
	Seen    Position      `json:"seen,omitempty"`
	// Attached are the files that the rows came from, if they were attached. It is refused if one has been already.
	Attached []Attachment `json:"attached,omitempty"`
	// Blocks each take the next block number, and have at most one part for a partition. There are several only
	// when the rows did not fit in memory at once.
	Blocks [][]NewPart `json:"blocks"`
}

// NewPart is a part that has no block yet.
type NewPart struct {
	Partition Partition `json:"partition"`
	Objects   []Object  `json:"objects"`
}

// AddVolatile proposes a merge of adjacent active parts.
type AddVolatile struct {
	Merge
	Estimate Size `json:"estimate"`
}

// TakeVolatile makes the entry's replica the holder of an active volatile part.
type TakeVolatile struct {
	Name Name    `json:"name"`
	From Replica `json:"from"`
}

// DropVolatile gives up an active volatile part, which makes its sources active again.
type DropVolatile struct {
	Name  Name     `json:"name"`
	Added Position `json:"added"` // tells the part from a later one of the same name
}

// UpsertPart makes a volatile part normal, and retires what it covers.
type UpsertPart struct {
	Name    Name     `json:"name"`
	Added   Position `json:"added"` // as in [DropVolatile]
	Objects []Object `json:"objects"`
	Carried []string `json:"carried,omitempty"` // keys of the objects that come from covered parts by reference
	Reason  string   `json:"reason"`            // the upload rule that fired
	Sum     *Sum     `json:"sum,omitempty"`     // of the objects' rows, for a merge that is checked
}

// Settle asks that all blocks so far be merged as far as the policies go, and uploaded.
type Settle struct {
	Partition Partition `json:"partition,omitempty"` // empty for all
}

// Collect forgets the retirements up to a position, whose garbage has been deleted.
type Collect struct {
	Through Position `json:"through"`
}

// Snapshot records that the state at a position is in the store.
type Snapshot struct {
	Position Position `json:"position"`
	Previous Position `json:"previous"` // of the snapshot that it replaces, or 0
	Key      string   `json:"key"`
}

// step is what each kind of entry does.
type step interface {
	// apply changes next, a shallow copy of the state before that already has the entry's position.
	apply(next *State, e *Entry) error
	describe() (kind, detail string)
}

func (e *Entry) step() (step, error) {
	var found []step
	add := func(set bool, c step) {
		if set {
			found = append(found, c)
		}
	}
	add(e.Create != nil, e.Create)
	add(e.Insert != nil, e.Insert)
	add(e.Delete != nil, e.Delete)
	add(e.Mutate != nil, e.Mutate)
	add(e.Truncate != nil, e.Truncate)
	add(e.Detach != nil, e.Detach)
	add(e.Discard != nil, e.Discard)
	add(e.Alter != nil, e.Alter)
	add(e.MergeTombstones != nil, e.MergeTombstones)
	add(e.RetireChanges != nil, e.RetireChanges)
	add(e.AddVolatile != nil, e.AddVolatile)
	add(e.TakeVolatile != nil, e.TakeVolatile)
	add(e.DropVolatile != nil, e.DropVolatile)
	add(e.UpsertPart != nil, e.UpsertPart)
	add(e.BeginMajor != nil, e.BeginMajor)
	add(e.Checksum != nil, e.Checksum)
	add(e.EndMajor != nil, e.EndMajor)
	add(e.Settle != nil, e.Settle)
	add(e.Publish != nil, e.Publish)
	add(e.Published != nil, e.Published)
	add(e.Collect != nil, e.Collect)
	add(e.Fence != nil, e.Fence)
	add(e.Snapshot != nil, e.Snapshot)
	if len(found) != 1 {
		return nil, fault.Invalid.Errorf("entry %s does %d things, not one", e.ID, len(found))
	}
	return found[0], nil
}

// Describe returns the entry's kind, such as "add-vpart", and a line on what it does.
func (e *Entry) Describe() (kind, detail string) {
	c, err := e.step()
	if err != nil {
		return "invalid", err.Error()
	}
	return c.describe()
}

type storedEntry struct {
	Format int `json:"format"`
	*Entry
}

// Encode returns the entry as the log stores it.
func (e *Entry) Encode() ([]byte, error) { return json.Marshal(storedEntry{format, e}) }

// DecodeEntry reads what [Entry.Encode] wrote.
func DecodeEntry(data []byte) (*Entry, error) {
	e := new(Entry)
	return e, decode("log entry", data, &storedEntry{Entry: e})
}

// decode is strict, since a replica that skipped a field would reach another state than its peers.
func decode[T storedEntry | storedState](what string, data []byte, into *T) error {
	d := json.NewDecoder(bytes.NewReader(data))
	d.DisallowUnknownFields()
	err := d.Decode(into)

	var head struct {
		Format int `json:"format"`
	}
	// A snapshot is large, and need not be parsed again.
	if !bytes.HasPrefix(data, fmt.Appendf(nil, `{"format":%d,`, format)) {
		_ = json.Unmarshal(data, &head) // what fails here has failed above
	} else {
		head.Format = format
	}
	switch {
	case head.Format > format:
		return fault.TooNew.Errorf("a %s has format %d, but this version reads up to %d; upgrade Sinter", what, head.Format, format)
	case err != nil:
		return fault.Corrupt.Errorf("a %s is damaged: %w", what, err)
	case head.Format < 1:
		return fault.Corrupt.Errorf("a %s has no format version", what)
	}
	return nil
}
