package recovery

import "time"

// Report is what a recovery did, or in a dry run would do.
type Report struct {
	Format int    `json:"format"`
	Store  string `json:"store"`
	DryRun bool   `json:"dry_run"`
	// Folder has this report and copies of the newer objects. Sinter never deletes it. A dry run has none.
	Folder  string    `json:"folder,omitempty"`
	Tables  []Table   `json:"tables"`
	LeftOut []LeftOut `json:"left_out"`
	Earlier []string  `json:"earlier_reports"` // of other recoveries, whose offers may not have been taken up
}

// Table is a table that has a log again.
type Table struct {
	Name   string `json:"name"`
	ID     string `json:"id"`
	Source string `json:"source"` // the checkpoint or snapshot
	// Everything up to Position is known. Time is that of the last change among it.
	Position uint64    `json:"position"`
	Time     time.Time `json:"time"`
	// Rows are those in the table's objects. Unless RowsExact is set, pending deletes or newer rows hide some of them.
	Rows      int64 `json:"rows"`
	RowsExact bool  `json:"rows_exact"`
	// Reached is the least that the lost log had come to, and Resumes where the new one begins.
	Reached uint64 `json:"reached"`
	Resumes uint64 `json:"resumes"`

	Unreadable []string `json:"unreadable"` // why later checkpoints or snapshots could not be used
	Missing    []string `json:"missing"`    // objects of the table that the store lacks, or has in another size
	Newer      []Object `json:"newer"`
	Offer      Offer    `json:"offer"`
}

// Offer is the newer objects that can be taken in without doubling rows.
type Offer struct {
	Objects     int   `json:"objects"`
	Rows        int64 `json:"rows"`
	DeletedKeys int64 `json:"deleted_keys"`
	// UnkeyedRows are in objects with a request that had no idempotency key, so that a repeat of it cannot be told.
	UnkeyedRows int64    `json:"unkeyed_rows"`
	NewColumns  []string `json:"new_columns"` // that the table lacks, which has to be altered first
	Command     string   `json:"command,omitempty"`
}

// Object is one that was written after a table's state.
type Object struct {
	URL      string    `json:"url"` // of the copy, or in a dry run of the object itself
	Kind     Kind      `json:"kind"`
	Offered  bool      `json:"offered"`
	Position uint64    `json:"position"` // at which its writer began
	Time     time.Time `json:"time"`     // by the store's clock
	Rows     int64     `json:"rows"`
	Bytes    int64     `json:"bytes"`
}

// Kind says what a newer object is.
type Kind string

// The kinds. The first two are offered.
const (
	Insert     Kind = "insert"
	Delete     Kind = "delete"
	Merge      Kind = "merge"
	Repeat     Kind = "repeat"
	Unfinished Kind = "unfinished"
	Attached   Kind = "attached"
	Mixed      Kind = "mixed"
	Doubtful   Kind = "doubtful"
	Damaged    Kind = "damaged"
)

// Kinds lists the kinds with their meanings.
var Kinds = []struct {
	Kind    Kind
	Meaning string
}{
	{Insert, "offered; they may or may not have been acknowledged"},
	{Delete, "offered; they are keys to delete, acknowledged or not"},
	{Merge, "not needed; merged from rows that the table or the offer has"},
	{Repeat, "not needed; another try of a write that the table or the offer has"},
	{Unfinished, "not needed; part of a write that was never acknowledged"},
	{Attached, "not offered; they came from attached files, so run that attach again"},
	{Mixed, "not offered; some of its rows are repeats or from attached files, and the others are nowhere else"},
	{Doubtful, "not offered: its rows may be in the table, deleted from it, or nowhere else; compare them with the table"},
	{Damaged, "not offered; it cannot be read, or another object of its write cannot"},
}

// LeftOut is a table's folder that stays as it is, without a log.
type LeftOut struct {
	Name    string `json:"name"`
	Folder  string `json:"folder"`
	Objects int    `json:"objects"`
	Reason  string `json:"reason"`
}

// Whole reports whether every table has been given a log, from its latest state, and has all the objects of that.
func (r Report) Whole() bool {
	for _, t := range r.Tables {
		if len(t.Missing)+len(t.Unreadable) > 0 {
			return false
		}
	}
	return len(r.LeftOut) == 0
}
