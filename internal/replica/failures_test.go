package replica_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/objstore"
)

// withLocalPart returns a cluster whose table is one materialized part, with the path of its file and its rows.
func withLocalPart(t *testing.T) (c *cluster, holder *node, file, want string) {
	t.Helper()
	c = newCluster(t, plain())
	want = rows(c.fill(400, 4))
	c.configure("auto_merge=on")
	holder, part := c.materialized()
	return c, holder, pathOf(part.Objects[0].URL), want
}

func TestOthersTakeOverFromADeadHolder(t *testing.T) {
	t.Parallel()
	c, holder, _, want := withLocalPart(t)
	holder.stop()
	c.expect(want)
	c.materialized()
	if taken := c.entries("take-vpart"); len(taken) != 1 {
		t.Fatalf("the part was taken over as %q, want once", taken)
	}
	c.start(holder)
	c.settle()
	c.expectStored(want)
	c.until("the old holder's disk is empty", func() bool { return filesWith(holder.dir, "PAR1") == nil })
}

func TestAScanThatLosesItsCopyMidwayGivesTheSameRows(t *testing.T) {
	for _, lost := range []string{"peer", "local files"} {
		t.Run(lost, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain("target_object_size=64KiB"))
			all := c.fill(100_000, 3) // well beyond what a scan reads ahead
			c.hold(uploads)
			c.mergeLater(c.nodes[0])
			holder, part := c.materialized()
			c.deleteKeys(c.nodes[1], rows([]int{1, 99_000}))
			reader, lose := holder, func() { c.ok(os.RemoveAll(filepath.Dir(pathOf(part.Objects[0].URL)))) }
			if lost == "peer" {
				reader, lose = c.live(holder)[0], holder.stop
			}
			fromStore := c.count(func(c call) bool { return c.asked && c.is(objstore.OpRead, "/data/") })
			got := c.interrupted(reader, func() {
				if fromStore.sprung() {
					t.Error("the scan did not begin on the copy")
				}
				lose()
			})
			c.same("the scan", got, rows(except(all, 1, 99_000)))
			if !fromStore.sprung() {
				t.Fatal("the scan never missed the copy")
			}
		})
	}
}

func TestAFailedUploadDoesNotMergeAgain(t *testing.T) {
	t.Parallel()
	c, _, _, want := withLocalPart(t)
	reads, puts := c.count(mergeReads), c.fail(uploads, fault.Invalid.Errorf("the bucket is read-only"))
	settled := c.settleLater()
	c.until("the upload has failed twice, and stats says why", func() bool {
		problems := c.stats().Problems
		return puts.caught.Load() > 1 && len(problems) == 1 && strings.Contains(problems[0].Error, "read-only")
	})
	puts.lift()
	c.ok(settled())
	if reads.sprung() {
		t.Fatal("the sources were read again")
	}
	c.expectStored(want)
}

func TestARestartAdoptsMaterializedParts(t *testing.T) {
	t.Parallel()
	c, holder, file, want := withLocalPart(t)
	for _, n := range c.live(holder) {
		n.stop() // or they might take over
	}
	reads := c.count(mergeReads)
	c.restart(holder)
	if part := c.parts(holder)[0]; part.State != "materialized" || pathOf(part.Objects[0].URL) != file {
		t.Fatalf("after a restart the part is %+v, want it materialized in %s", part, file)
	}
	if c.settle(); reads.sprung() {
		t.Fatal("the sources were read again")
	}
	c.expectStored(want)
}

func TestADamagedLocalPartIsMadeAgain(t *testing.T) {
	for name, notice := range map[string]func(c *cluster, holder *node, want string) string{
		"scans":     func(c *cluster, _ *node, want string) string { c.expect(want); return want },
		"an upload": func(_ *cluster, _ *node, want string) string { return want },
		"verify": func(c *cluster, holder *node, want string) string {
			verified, err := holder.Verify(c.ctx, table)
			if c.ok(err); len(verified.Problems) != 1 || !strings.Contains(verified.Problems[0], holder.dir) {
				c.Fatalf("verify found %q, want the local file", verified.Problems)
			}
			return want
		},
		"a peer's merge": func(c *cluster, holder *node, want string) string {
			c.configure("auto_merge=off")
			c.insert(holder, rows([]int{400}))
			c.ok(c.mergeLater(c.live(holder)[0])())
			return want + rows([]int{400})
		},
	} {
		t.Run("found by "+name, func(t *testing.T) {
			t.Parallel()
			c, holder, file, want := withLocalPart(t)
			c.damage(file)
			want = notice(c, holder, want)
			c.settle()
			c.expectStored(want)
			if c.logs.with("a local part is damaged") == nil {
				t.Fatal("the damage was not logged")
			}
		})
	}
}

func TestABadObjectIsNamedAndNeverMergedAway(t *testing.T) {
	for name, spoil := range map[string]func(c *cluster, path string){
		"damaged":   (*cluster).damage,
		"missing":   func(c *cluster, path string) { c.ok(os.Remove(path)) },
		"cut short": func(c *cluster, path string) { c.ok(os.Truncate(path, 100)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain("retention=0s"))
			want := rows(c.fill(400, 4))
			before := c.objects()
			bad := before[1]
			sound, err := os.ReadFile(bad)
			c.ok(err)
			spoil(c, bad)
			c.configure("auto_merge=on")

			c.refused(c.settleLater()(), fault.Corrupt, filepath.Base(bad), "sinter verify")
			_, err = c.read(c.nodes[1], everything)
			c.refused(err, fault.Corrupt, filepath.Base(bad))
			verified, err := c.nodes[2].Verify(c.ctx, table)
			if c.ok(err); verified.OK || len(verified.Problems) != 1 || !strings.Contains(verified.Problems[0], filepath.Base(bad)) {
				t.Fatalf("verify found %q, want %s", verified.Problems, bad)
			}
			if after := c.objects(); !slices.Equal(after, before) {
				t.Fatalf("the objects went from %q to %q", before, after)
			}

			c.ok(os.WriteFile(bad, sound, 0o600))
			c.until("the merge has gone through", func() bool { return c.stats().NormalParts == 1 })
			c.expectStored(want)
		})
	}
}
