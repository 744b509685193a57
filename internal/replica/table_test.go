package replica_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/scan"
)

var write = replica.Write{Table: table}

// settings reads NAME=VALUE pairs.
func settings(pairs ...string) report.Settings {
	s := report.Settings{}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		s[name] = value
	}
	return s
}

// plain is a table that merges only once a test sets auto_merge=on, and uploads only once a test asks for it.
func plain(pairs ...string) report.Definition {
	d := report.Definition{
		OrderBy: []string{"id"}, Columns: "id int64, v string",
		Settings: settings("auto_merge=off", "merge_interval=20ms", "upload_idle=1h", "upload_max_age=1h"),
	}
	maps.Copy(d.Settings, settings(pairs...))
	return d
}

// ids counts from one number to below another.
func ids(from, to, step int) (list []int) {
	for ; from < to; from += step {
		list = append(list, from)
	}
	return list
}

func except(all []int, gone ...int) []int {
	return slices.DeleteFunc(slices.Clone(all), func(id int) bool { return slices.Contains(gone, id) })
}

// valueOf is text that does not compress away.
func valueOf(id int) string { return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, id)))[:40] }

// rows spells the rows of a plain table as a scan does.
func rows(list []int) string {
	var text strings.Builder
	for _, id := range list {
		fmt.Fprintf(&text, "{\"id\":%d,\"v\":%q}\n", id, valueOf(id))
	}
	return text.String()
}

func (c *cluster) send(n *node, req ingest.Request, text string) (report.Inserted, error) {
	req.Input = rowformat.Input{Format: rowformat.NDJSON, Data: strings.NewReader(text), Size: int64(len(text))}
	return n.Insert(c.ctx, table, func() (ingest.Request, error) { return req, nil })
}

func (c *cluster) insert(n *node, text string) uint64 {
	c.Helper()
	done, err := c.send(n, ingest.Request{}, text)
	c.ok(err)
	return done.Position
}

func (c *cluster) deleteKeys(n *node, text string) uint64 {
	c.Helper()
	done, err := c.send(n, ingest.Request{Delete: true}, text)
	c.ok(err)
	return done.Position
}

// fill inserts the ids below total as so many parts, which all overlap.
func (c *cluster) fill(total, parts int) []int {
	c.Helper()
	for i := range parts {
		c.insert(c.nodes[i%len(c.nodes)], rows(ids(i, total, parts)))
	}
	return ids(0, total, 1)
}

func (c *cluster) changed(done report.Changed, err error) uint64 {
	c.Helper()
	c.ok(err)
	return done.Position
}

func (c *cluster) deleteWhere(n *node, where string) uint64 {
	c.Helper()
	return c.changed(n.DeleteWhere(c.ctx, write, report.DeleteRequest{Where: where}))
}

func (c *cluster) update(n *node, set, where string) uint64 {
	c.Helper()
	return c.changed(n.Update(c.ctx, write, report.UpdateRequest{Set: []string{set}, Where: where}))
}

func (c *cluster) alter(n *node, req report.AlterRequest) uint64 {
	c.Helper()
	return c.changed(n.Alter(c.ctx, write, req))
}

func (c *cluster) configure(pairs ...string) uint64 {
	c.Helper()
	return c.alter(c.live()[0], report.AlterRequest{Settings: settings(pairs...)})
}

func (c *cluster) merge() {
	c.Helper()
	_, err := c.live()[0].Merge(c.ctx, table, report.MergeRequest{})
	c.ok(err)
}

func (c *cluster) settle() report.Stats {
	c.Helper()
	stats, err := c.live()[0].Settle(c.ctx, table)
	c.ok(err)
	return stats
}

func (c *cluster) stats() report.Stats {
	c.Helper()
	stats, err := c.live()[0].Stats(c.ctx, table)
	c.ok(err)
	return stats
}

func (c *cluster) parts(n *node) []report.Part {
	c.Helper()
	list, err := n.Parts(c.ctx, table, false)
	c.ok(err)
	return list
}

// entries lists the details of the log's entries of one kind.
func (c *cluster) entries(kind string) (details []string) {
	c.Helper()
	list, err := c.live()[0].Log(c.ctx, table, 1000)
	c.ok(err)
	for _, e := range list {
		if e.Kind == kind {
			details = append(details, e.Detail)
		}
	}
	return details
}

// materialized waits until the table is one part, which is on its holder's disk, and until every replica has heard so.
// One that has not would read the sources.
func (c *cluster) materialized() (holder *node, part report.Part) {
	c.Helper()
	c.until("the table is one materialized part", func() bool {
		for _, n := range c.live() {
			if list := c.parts(n); len(list) == 1 && list[0].State == "materialized" && list[0].Holder == n.name {
				holder, part = n, list[0]
				return !slices.ContainsFunc(c.live(holder), func(peer *node) bool {
					heard := c.parts(peer)
					return len(heard) != 1 || heard[0].Bytes != part.Bytes // until then it shows an estimate
				})
			}
		}
		return false
	})
	return holder, part
}

func (c *cluster) read(n *node, q scan.Query) (string, error) {
	var out strings.Builder
	err := n.Scan(c.ctx, table, q, rowformat.NDJSON, &out)
	return out.String(), err
}

var everything = scan.Query{Limit: scan.NoLimit}

// expect scans the table on every replica.
func (c *cluster) expect(want string) {
	c.Helper()
	for _, n := range c.live() {
		got, err := c.read(n, everything)
		c.ok(err)
		c.same("a scan on "+n.name, got, want)
	}
}

func (c *cluster) same(what, got, want string) {
	c.Helper()
	a, b := strings.SplitAfter(got, "\n"), strings.SplitAfter(want, "\n")
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			c.Fatalf("%s has %d rows, want %d; row %d is %q, want %q", what, len(a)-1, len(b)-1, i, a[i], b[i])
		}
	}
}

// expectStored checks that the table is sound, and that its normal parts hold these rows and no others.
func (c *cluster) expectStored(want string) {
	c.Helper()
	c.expect(want)
	verified, err := c.live()[0].Verify(c.ctx, table)
	c.ok(err)
	if n := int64(strings.Count(want, "\n")); !verified.OK || verified.Rows != n {
		c.Fatalf("verify found %+v, want %d rows and no problem", verified, n)
	}
}

// objects lists the paths of the normal objects.
func (c *cluster) objects() []string {
	c.Helper()
	urls, err := c.live()[0].Files(c.ctx, table, true)
	c.ok(err)
	for i := range urls {
		urls[i] = pathOf(urls[i])
	}
	return urls
}

func pathOf(url string) string { return strings.TrimPrefix(url, "file://") }

// filesWith lists the files below a folder that have some text in them.
func filesWith(dir, text string) (paths []string) {
	// Files come and go meanwhile, and one that cannot be read has gone.
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if data, err := os.ReadFile(path); err == nil && bytes.Contains(data, []byte(text)) {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// onlyLiveObjects reports whether the store has no Parquet file but those of the normal parts.
func (c *cluster) onlyLiveObjects() bool {
	return slices.Equal(filesWith(c.storeDir(), "PAR1"), slices.Sorted(slices.Values(c.objects())))
}

// damage flips a bit in the first half of a file, where its pages are.
func (c *cluster) damage(path string) {
	c.Helper()
	data, err := os.ReadFile(path)
	c.ok(err)
	data[len(data)/3] ^= 1
	c.ok(os.WriteFile(path, data, 0o600))
}

// stream repeats a write until the returned function is called, which says how many were made.
func (c *cluster) stream(next func(n *node, i int) error) (stop func() int) {
	var stopped atomic.Bool
	var made atomic.Int64
	wait := c.background(func() error {
		for i := 0; !stopped.Load(); i = int(made.Load()) {
			if err := next(c.nodes[i%len(c.nodes)], i); err == nil {
				made.Add(1)
			} else if !errors.Is(err, fault.Busy) {
				return err
			}
		}
		return nil
	})
	c.Cleanup(func() { stopped.Store(true); _ = wait() })
	c.until("the stream has begun", func() bool { return made.Load() > 0 })
	return func() int {
		c.Helper()
		stopped.Store(true)
		c.ok(wait())
		return int(made.Load())
	}
}

// streamRows inserts rows with the ids from one on.
func (c *cluster) streamRows(from int) (stop func() []int) {
	const each = 5
	made := c.stream(func(n *node, i int) error {
		_, err := c.send(n, ingest.Request{}, rows(ids(from+i*each, from+(i+1)*each, 1)))
		return err
	})
	return func() []int { return ids(from, from+made()*each, 1) }
}

// interrupted scans the table, and does something once the first rows have come.
func (c *cluster) interrupted(n *node, meanwhile func()) string {
	c.Helper()
	out := &interrupter{meanwhile: sync.OnceFunc(meanwhile)}
	c.ok(n.Scan(c.ctx, table, everything, rowformat.NDJSON, out))
	return out.text.String()
}

type interrupter struct {
	meanwhile func()
	text      strings.Builder
}

func (w *interrupter) Write(p []byte) (int, error) {
	w.meanwhile()
	return w.text.Write(p)
}

// settleLater asks for a settle, which a trap may hold up.
func (c *cluster) settleLater() (wait func() error) {
	n := c.live()[0].Replica
	return c.background(func() error { _, err := n.Settle(c.ctx, table); return err })
}

// mergeLater is like settleLater, for a merge.
func (c *cluster) mergeLater(n *node) (wait func() error) {
	r := n.Replica
	return c.background(func() error { _, err := r.Merge(c.ctx, table, report.MergeRequest{}); return err })
}
