package replica_test

import (
	"bytes"
	"encoding/json"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

func (c *cluster) majorLater(n *node) (wait func() error) {
	r := n.Replica
	return c.background(func() error { _, err := r.Merge(c.ctx, table, report.MergeRequest{Major: true}); return err })
}

func TestAMajorMergeOutlivesTheReplicaThatBeganIt(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	all := c.fill(600, 3)
	c.deleteKeys(c.nodes[1], rows([]int{7}))
	reads := c.hold(mergeReads)
	c.majorLater(c.nodes[0])
	c.until("it has begun", reads.sprung)
	c.nodes[0].stop()
	reads.lift()
	c.until("it has ended", func() bool { return len(c.entries("end-major")) == 1 })
	if ended, sums := c.entries("end-major")[0], c.entries("checksum"); strings.Contains(ended, "failed") || len(sums) != 1 {
		t.Fatalf("it ended as %q, with the checksums %q", ended, sums)
	}
	if list := c.parts(c.nodes[1]); len(list) != 1 {
		t.Fatalf("the parts are %+v, want one", list)
	}
	c.expectStored(rows(except(all, 7)))
}

// plant replaces the file of a materialized part by a sound one with other rows, as a fault in the kernel would.
func (c *cluster) plant(path, text string) {
	c.Helper()
	columns, err := schema.ParseColumns(plain().Columns)
	c.ok(err)
	var file bytes.Buffer
	w := object.NewWriter(&file, columns.WithIDs(), schema.Key{{Name: "id"}}, "")
	input := rowformat.Input{Format: rowformat.NDJSON, Data: strings.NewReader(text), Size: int64(len(text))}
	for batch, err := range input.Batches(c.ctx, columns.WithIDs()) {
		c.ok(err)
		c.ok(w.Write(batch))
	}
	written, err := w.Close()
	c.ok(err)
	c.ok(os.WriteFile(path, file.Bytes(), 0o600))

	journal := filepath.Join(filepath.Dir(path), "part.json")
	data, err := os.ReadFile(journal)
	c.ok(err)
	var sealed struct {
		Format   int             `json:"format"`
		Checksum uint32          `json:"crc32c"`
		Journal  json.RawMessage `json:"journal"`
	}
	var fields map[string]json.RawMessage
	var manifest parts.Manifest
	c.ok(json.Unmarshal(data, &sealed))
	c.ok(json.Unmarshal(sealed.Journal, &fields))
	c.ok(json.Unmarshal(sealed.Journal, &manifest))
	manifest.Objects[0].Bytes, manifest.Objects[0].Checksum = written.Bytes, written.Checksum
	fields["objects"], err = json.Marshal(manifest.Objects)
	c.ok(err)
	sealed.Journal, err = json.Marshal(fields)
	c.ok(err)
	sealed.Checksum = crc32.Checksum(sealed.Journal, crc32.MakeTable(crc32.Castagnoli))
	data, err = json.Marshal(sealed)
	c.ok(err)
	c.ok(os.WriteFile(journal, data, 0o600))
}

func TestAWrongRowStopsAMajorMerge(t *testing.T) {
	for name, wrong := range map[string]bool{"planted": true, "control": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain())
			want := rows(c.fill(600, 3))
			before := c.objects()
			// The checksum of the inputs is held back, and with it the upload, until the result has been tampered with.
			checksum := c.fail(appends("checksum"), fault.Invalid.Errorf("not yet"))
			// However long the holder is away, no other replica may make the part again.
			c.fail(appends("take-vpart"), fault.Invalid.Errorf("not in this test"))
			c.majorLater(c.nodes[0])
			holder, part := c.materialized()
			holder.stop()
			planted := want
			if wrong {
				planted = strings.Replace(want, valueOf(300), valueOf(301), 1)
			}
			c.plant(pathOf(part.Objects[0].URL), planted)
			c.start(holder)
			checksum.lift()
			c.until("it has ended", func() bool { return len(c.entries("end-major")) == 1 })
			ended := c.entries("end-major")[0]
			if strings.Contains(ended, "checksum") != wrong || slices.Equal(c.objects(), before) != wrong {
				t.Fatalf("it ended as %q, and the objects went from %q to %q", ended, before, c.objects())
			}
			c.expectStored(want)
		})
	}
}

func TestARotatingMajorMergeHasOneTurnAtATime(t *testing.T) {
	t.Parallel()
	definition := plain("major_rotate=on")
	definition.PartitionBy = "v"
	c := newCluster(t, definition)
	for i := range 2 {
		c.insert(c.nodes[0], strings.ReplaceAll(`{"id":N,"v":"a"}`+"\n"+`{"id":N,"v":"b"}`+"\n"+`{"id":N,"v":"c"}`, "N", string(rune('1'+i))))
	}
	sent := c.hold(uploads)
	done := c.majorLater(c.nodes[0])
	c.until("a turn has been materialized", sent.sprung)
	c.until("its holder has heard that the others have joined", func() bool { return len(sent.first.Load().StandIns(table)) == 2 })
	for _, n := range c.live() {
		if turn, others := n == sent.first.Load(), n.StandIns(table); turn != (len(others) == 2) || !turn && others != nil {
			t.Errorf("on %s, with its turn %t, scans go to %q", n.name, turn, others)
		}
	}
	sent.lift()
	c.ok(done())
	log, err := c.nodes[0].Log(c.ctx, table, 100)
	c.ok(err)
	var steps []string
	for _, e := range log {
		if e.Kind == "add-vpart" || e.Kind == "upsert-part" {
			steps = append(steps, e.Kind)
		}
	}
	if want := slices.Repeat([]string{"add-vpart", "upsert-part"}, 3); !slices.Equal(steps, want) {
		t.Fatalf("the log has %q, want %q", steps, want)
	}
}

func TestLateRowsRewriteOnlyTheObjectsThatTheyFallInto(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("target_object_size=64KiB", "late_data=inplace", "policies=disorder"))
	all := ids(0, 40_000, 2)
	c.insert(c.nodes[0], rows(all))
	_, err := c.nodes[0].Merge(c.ctx, table, report.MergeRequest{Full: true})
	c.ok(err)
	before := c.parts(c.nodes[0])[0].Objects
	if len(before) < 5 {
		t.Fatalf("the run has only %d objects", len(before))
	}
	// One batch with rows for the first and the last object, and some above them all.
	late := []int{3, 39_997, 50_000, 50_001}
	c.insert(c.nodes[1], rows(late))
	if list := c.parts(c.nodes[0]); len(list) != 3 || list[1].Rows != 2 || list[2].Rows != 2 {
		t.Fatalf("the parts are %+v, want the late rows apart from those in order", list)
	}
	puts := c.count(func(c call) bool { return c.is(objstore.OpPut, "/data/") })
	c.configure("auto_merge=on")
	c.settle()
	after := c.parts(c.nodes[0])[0].Objects
	if len(after) != len(before) || puts.caught.Load() != 2 || !slices.Equal(after[1:len(after)-1], before[1:len(before)-1]) {
		t.Fatalf("%d objects were written, and the run went from %+v to %+v", puts.caught.Load(), before, after)
	}
	for i := range after {
		if after[i].Zonemap != before[i].Zonemap {
			t.Errorf("object %d went from %+v to %+v", i, before[i].Zonemap, after[i].Zonemap)
		}
	}
	c.expectStored(rows(slices.Sorted(slices.Values(append(all, late...)))))
}

func TestPlanPricesAMergeBeforeItRuns(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("price_per_1000_writes=1000", "price_per_1000_reads=100", "upload_idle=0s"))
	c.fill(600, 3)
	plan, err := c.nodes[0].Plan(c.ctx, table)
	c.ok(err)
	basic := plan.Policies[slices.IndexFunc(plan.Policies, func(p report.PolicyPlan) bool { return p.Policy == "basic" })]
	if len(basic.Merges) != 1 {
		t.Fatalf("basic plans %+v, want one merge", basic)
	}
	// Three reads and one write.
	if m := basic.Merges[0]; m.Name != "all_1_3_1" || m.Waits != "auto_merge is off" || m.Dollars != 1.3 || m.WriteBytes != c.stats().Bytes {
		t.Errorf("the merge is %+v", m)
	}
	if slices.ContainsFunc(plan.Policies, func(p report.PolicyPlan) bool { return p.Reason == "" }) || len(c.entries("add-vpart")) > 0 {
		t.Errorf("a policy gives no reason in %+v, or a merge has run", plan)
	}
	// Three inserts, and the checkpoints.
	if stats := c.stats(); stats.StoreWriteRequests < 4 || stats.Cost.Writes != float64(stats.StoreWriteRequests) ||
		stats.OverlapDepth != 3 || stats.AverageRows != 200 {
		t.Errorf("the stats are %+v", stats)
	}
}

func TestAMajorMergeMakesAPartAgainThatIsLostBeforeItsCheck(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	want := rows(c.fill(600, 3))
	checksum := c.fail(appends("checksum"), fault.Invalid.Errorf("not yet"))
	done := c.majorLater(c.nodes[0])
	_, part := c.materialized()
	c.ok(os.Remove(pathOf(part.Objects[0].URL)))
	checksum.lift()
	c.ok(done())
	if list := c.parts(c.nodes[0]); len(list) != 1 || list[0].State != "normal" {
		t.Fatalf("the parts are %+v, want one normal part", list)
	}
	c.expectStored(want)
}
