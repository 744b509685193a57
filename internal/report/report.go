// Package report holds the JSON documents of the HTTP API, which the server, the client and the commands share.
// A field, once released, keeps its name and meaning.
package report

import "time"

// Definition is what a table is created with.
type Definition struct {
	OrderBy     []string `json:"order_by,omitempty" doc:"The key: column names, each optionally followed by desc."`
	Unordered   bool     `json:"unordered,omitempty" doc:"Have no key, and keep rows in the order of their inserts."`
	Upsert      bool     `json:"upsert,omitempty" doc:"Keep only the newest row of each key."`
	PartitionBy string   `json:"partition_by,omitempty" doc:"COL, hour(COL), day(COL) or month(COL)."`
	Columns     string   `json:"columns,omitempty" doc:"A column list, such as 'id int64, name string'. Without it the first insert gives the columns."`
	Settings    Settings `json:"settings,omitempty"`
}

// Table describes a table.
type Table struct {
	ID          string            `json:"id" doc:"Differs between tables that have had the same name."`
	Name        string            `json:"name"`
	Created     time.Time         `json:"created"`
	OrderBy     []string          `json:"order_by"`
	Upsert      bool              `json:"upsert"`
	PartitionBy string            `json:"partition_by,omitempty"`
	Columns     []Column          `json:"columns"`
	Settings    map[string]string `json:"settings" doc:"Every setting, defaults included."`
	Rows        int64             `json:"rows"`
	Bytes       int64             `json:"bytes" doc:"Stored size of the normal parts."`
	ActiveParts int               `json:"active_parts"`
	URL         string            `json:"url" doc:"The table's folder in the store."`
}

// Created is the answer to creating a table.
type Created struct {
	Table
	Existed bool `json:"existed" doc:"The table was there already, with the same definition."`
}

// Column describes a column.
type Column struct {
	ID       int    `json:"id"`
	Name     string `json:"name"`
	Type     string `json:"type"`
	Nullable bool   `json:"nullable"`
}

// Inserted acknowledges an insert, which is then durable.
type Inserted struct {
	Rows      int64  `json:"rows"`
	Position  uint64 `json:"position" doc:"Of the log entry that holds the rows."`
	Duplicate bool   `json:"duplicate" doc:"An earlier request with the same idempotency key had inserted them."`
	Copied    bool   `json:"-"` // an attached file became an object as it was
}

// Part describes a part as one replica sees it.
type Part struct {
	Name      string   `json:"name"`
	Partition string   `json:"partition"`
	State     string   `json:"state" enum:"normal,volatile,materialized"`
	Holder    string   `json:"holder" doc:"Empty for a normal part."`
	Active    bool     `json:"active" doc:"No other part covers it."`
	MinBlock  uint64   `json:"min_block"`
	MaxBlock  uint64   `json:"max_block"`
	Level     int      `json:"level"`
	Rows      int64    `json:"rows"`
	Bytes     int64    `json:"bytes" doc:"An estimate until the part has been materialized somewhere."`
	RawBytes  int64    `json:"raw_bytes"`
	Objects   []Object `json:"objects" doc:"In key order. A volatile part has none."`
}

// Object describes a Parquet file.
type Object struct {
	URL     string  `json:"url"`
	Rows    int64   `json:"rows"`
	Bytes   int64   `json:"bytes"`
	Zonemap Zonemap `json:"zonemap,omitzero"`
}

// Zonemap bounds the keys of an object. A very long key is clipped outwards.
type Zonemap struct {
	Min      string `json:"min" doc:"The least key, as text."`
	Max      string `json:"max"`
	MinOrder string `json:"min_order" doc:"The same in hexadecimal digits that compare as the keys do."`
	MaxOrder string `json:"max_order"`
}

// Stats are a table's figures, for the whole cluster.
type Stats struct {
	Position           uint64                  `json:"position"`
	Rows               int64                   `json:"rows" doc:"In the normal parts, with those that are deleted or superseded but not yet merged away."`
	Bytes              int64                   `json:"bytes" doc:"Stored size of the normal parts."`
	RawBytes           int64                   `json:"raw_bytes" doc:"Their size before encoding and compression."`
	Partitions         int                     `json:"partitions"`
	ActiveParts        int                     `json:"active_parts"`
	NormalParts        int                     `json:"normal_parts"`
	VolatileParts      int                     `json:"volatile_parts" doc:"Materialized or not."`
	Objects            int                     `json:"objects"`
	AverageRows        int64                   `json:"average_object_rows"`
	OverlapDepth       int                     `json:"overlap_depth" doc:"The most normal parts of one partition whose zonemaps share a key."`
	RetiredObjects     int                     `json:"retired_objects" doc:"Replaced, and kept until retention has passed."`
	RetiredBytes       int64                   `json:"retired_bytes"`
	Tombstones         int                     `json:"tombstones"`
	TombstoneKeys      int64                   `json:"tombstone_keys"`
	TombstoneBytes     int64                   `json:"tombstone_bytes"`
	PendingMutations   int                     `json:"pending_mutations"`
	Mutations          []Mutation              `json:"mutations" doc:"Those that some normal part has yet to catch up with."`
	InsertedBytes      int64                   `json:"inserted_bytes" doc:"Stored size of the inserted parts."`
	MergedBytes        int64                   `json:"merged_bytes" doc:"Size of the sources of all merges."`
	UploadedBytes      int64                   `json:"uploaded_bytes" doc:"Size of the merged objects that were uploaded."`
	StoreWriteBytes    int64                   `json:"store_write_bytes" doc:"Metadata and failed tries included."`
	StoreWriteRequests int64                   `json:"store_write_requests" doc:"Deletes are not counted."`
	WriteAmplification float64                 `json:"write_amplification" doc:"store_write_bytes over inserted_bytes."`
	MergesByReplica    map[string]int64        `json:"merges_by_replica"`
	MergesByPolicy     map[string]PolicyTotals `json:"merges_by_policy"`
	Cost               Cost                    `json:"cost"`
	Iceberg            *Iceberg                `json:"iceberg,omitempty" doc:"Set if the table is published."`
	Problems           []Problem               `json:"problems"`
}

// Problem is a merge or upload that has failed, and will be tried again.
type Problem struct {
	Replica string `json:"replica"`
	Part    string `json:"part"`
	Error   string `json:"error"`
	Lasting bool   `json:"lasting" doc:"Trying again is unlikely to help: an object is damaged or missing."`
	Object  string `json:"object,omitempty" doc:"The URL of that object."`
}

// MergeRequest asks for parts to be merged and uploaded.
type MergeRequest struct {
	Partition string   `json:"partition,omitempty" doc:"Only this partition."`
	Parts     []string `json:"parts,omitempty" doc:"Only these active parts, which must be adjacent."`
	Objects   []string `json:"objects,omitempty" doc:"Rewrite these objects, by URL or file name, and merge their parts."`
	Major     bool     `json:"major,omitempty" doc:"Run a major merge of the whole table."`
	Full      bool     `json:"full,omitempty" doc:"Rewrite every object, even those that could be carried by reference."`
	DryRun    bool     `json:"dry_run,omitempty" doc:"Return the plan, and change nothing."`
}

// Merge is a merge that was planned or done.
type Merge struct {
	Name       string   `json:"name"`
	Sources    []string `json:"sources"`
	Rows       int64    `json:"rows"`
	Bytes      int64    `json:"bytes" doc:"Of the sources."`
	Policy     string   `json:"policy"`
	Reason     string   `json:"reason"`
	Holder     string   `json:"holder,omitempty" doc:"The replica that it falls to."`
	WriteBytes int64    `json:"write_bytes" doc:"An estimate of what uploading the result writes."`
	Memory     int64    `json:"memory" doc:"An estimate, in bytes."`
	Dollars    float64  `json:"dollars" doc:"An estimate of the store's price for its reads and its upload."`
	Waits      string   `json:"waits,omitempty" doc:"Why it is not proposed yet."`
}

// Frozen says what a freeze flushed.
type Frozen struct {
	Replicas []string `json:"replicas"`
	Rows     int64    `json:"rows"`
}

// Verified is the result of checking a table.
type Verified struct {
	OK       bool     `json:"ok"`
	Position uint64   `json:"position"`
	Parts    int      `json:"parts"`
	Objects  int      `json:"objects"`
	Rows     int64    `json:"rows"`
	Bytes    int64    `json:"bytes"`
	Problems []string `json:"problems"`
	Damaged  []string `json:"damaged" doc:"The URLs of the objects that have to be put back or discarded."`
}

// Replica describes a replica that holds a lease.
type Replica struct {
	Name      string    `json:"name"`
	URL       string    `json:"url"`
	Version   string    `json:"version"`
	Started   time.Time `json:"started"`
	DiskShort bool      `json:"disk_short"`
	Draining  bool      `json:"draining"`

	StoreUnreachable bool `json:"store_unreachable" doc:"It refuses writes, and replicas that can reach the store take over its merges."`
}

// Entry is an entry of a table's log, in readable form.
type Entry struct {
	Position uint64    `json:"position"`
	Time     time.Time `json:"time"`
	Replica  string    `json:"replica"`
	Kind     string    `json:"kind"`
	Detail   string    `json:"detail"`
}

// Named answers an action on a table or replica that has no other result.
type Named struct {
	Name string `json:"name"`
}
