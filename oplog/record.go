package oplog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

// limits keep requests within etcd's defaults of 1.5 MiB and 128 operations, and logs short.
type limits struct {
	inlineBytes   int // a larger entry goes to the store
	txnBytes      int
	txnEntries    int
	pageEntries   int64 // in one read
	snapshotLeast int   // entries between snapshots
	snapshotMost  int
	checkpoints   pace
	revisions     int64 // of etcd's history that are kept
}

var defaultLimits = limits{
	inlineBytes: limit.InlineEntry, txnBytes: 1 << 20, txnEntries: 64, pageEntries: 512,
	snapshotLeast: limit.SnapshotLeast, snapshotMost: limit.SnapshotMost, checkpoints: defaultPace, revisions: 2000,
}

// logKeys is the prefix of one log's keys.
type logKeys string

func (c *Cluster) logKeys(id parts.TableID) logKeys {
	return logKeys(c.prefix + "logs/" + string(id) + "/")
}

func (k logKeys) head() string                  { return string(k) + "head" }
func (k logKeys) snapshot() string              { return string(k) + "snapshot" }
func (k logKeys) checkpoint() string            { return string(k) + "checkpoint" }
func (k logKeys) entries() string               { return string(k) + "entries/" }
func (k logKeys) entry(p parts.Position) string { return fmt.Sprintf("%s%020d", k.entries(), p) }

func (k logKeys) position(kv *mvccpb.KeyValue) (parts.Position, error) {
	return parsePosition(kv, strings.TrimPrefix(string(kv.Key), k.entries()))
}

func headValue(p parts.Position) string { return strconv.FormatUint(uint64(p), 10) }

func parsePosition(kv *mvccpb.KeyValue, digits string) (parts.Position, error) {
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return 0, fault.Corrupt.Errorf("the etcd key %s is damaged: %w", kv.Key, err)
	}
	return parts.Position(n), nil
}

func (c *Cluster) stamp(ctx context.Context, e *parts.Entry) {
	e.ID, e.Time, e.Replica, e.Trace = NewID(), time.Now().UTC(), c.self, ""
	// A client may send a traceparent to a replica that exports nothing. The log is not made larger for that.
	if telemetry.Tracing() {
		e.Trace = telemetry.TraceParent(ctx)
	}
}

// record is an entry as etcd holds it.
type record struct {
	value  string
	stored string // the key in the store, if the value only refers to the entry
}

// A value with this prefix is followed by the entry's key in the table's folder. Any other value is the entry.
const storedPrefix = "stored:"

func (c *Cluster) record(ctx context.Context, table parts.Table, began parts.Position, e *parts.Entry) (record, error) {
	e.Stored = ""
	data, err := e.Encode()
	if err != nil || len(data) <= c.limits.inlineBytes {
		return record{value: string(data)}, err
	}
	e.Stored = fmt.Sprintf("log/%012d-%s.entry.zst", began, e.ID)
	if data, err = e.Encode(); err != nil {
		return record{}, err
	}
	key := table.StoreKey(e.Stored)
	return record{storedPrefix + e.Stored, key}, c.putCompressed(telemetry.WithCause(ctx, "log"), key, data)
}

// StoredEntries lists the keys, in the table's folder, of the entries that etcd refers to, as of now.
func (l *Log) StoredEntries(ctx context.Context) ([]string, error) { return l.storedEntries(ctx, 0) }

func (l *Log) storedEntries(ctx context.Context, first parts.Position) (keys []string, err error) {
	end := clientv3.GetPrefixRangeEnd(l.keys.entries())
	for from := l.keys.entry(first); ; {
		resp, err := l.cluster.get(ctx, from, clientv3.WithRange(end), clientv3.WithLimit(l.cluster.limits.pageEntries))
		if err != nil {
			return nil, err
		}
		for _, kv := range resp.Kvs {
			if key, ok := bytes.CutPrefix(kv.Value, []byte(storedPrefix)); ok {
				keys = append(keys, string(key))
			}
			from = string(kv.Key) + "\x00"
		}
		if !resp.More {
			return keys, nil
		}
	}
}

// errTrimmed says that something has gone from the log since it was referred to; a newer snapshot has it.
var errTrimmed = errors.New("the log has been trimmed")

// missing is the URL of an entry or snapshot that is not in the store, which is in order if a newer snapshot covers it.
type missing string

func (m missing) Error() string { return string(m) + " is missing" }
func (m missing) Unwrap() error { return errTrimmed }

func (c *Cluster) entry(ctx context.Context, table parts.Table, kv *mvccpb.KeyValue) (*parts.Entry, error) {
	if key, ok := bytes.CutPrefix(kv.Value, []byte(storedPrefix)); ok {
		return c.storedEntry(ctx, table, string(key))
	}
	return parts.DecodeEntry(kv.Value)
}

func (c *Cluster) storedEntry(ctx context.Context, table parts.Table, key string) (*parts.Entry, error) {
	data, err := c.getCompressed(telemetry.WithCause(ctx, "log"), table.StoreKey(key))
	if err != nil {
		return nil, err
	}
	entry, err := parts.DecodeEntry(data)
	if err == nil && entry.Stored != key { // applying it would give this replica another state than its peers
		err = fault.Corrupt.Errorf("it holds another entry")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.store.URL(table.StoreKey(key)), err)
	}
	return entry, nil
}

// putCompressed stores one zstd frame, whose checksum guards the contents.
func (c *Cluster) putCompressed(ctx context.Context, key string, data []byte) error {
	var packed bytes.Buffer
	w, err := zstd.NewWriter(&packed, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(true))
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	if err = errors.Join(err, w.Close()); err != nil {
		return err
	}
	return c.store.Put(ctx, key, packed.Bytes())
}

func (c *Cluster) getCompressed(ctx context.Context, key string) ([]byte, error) {
	packed, err := c.store.Get(ctx, key)
	if errors.Is(err, fault.NotFound) {
		return nil, missing(c.store.URL(key))
	} else if err != nil {
		return nil, err
	}
	r, err := zstd.NewReader(bytes.NewReader(packed), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, fault.Corrupt.Errorf("%s is damaged: %w", c.store.URL(key), err)
	}
	return data, nil
}
