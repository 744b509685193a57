package replica_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/scan"
)

// harms turn the bytes of an object into others, given those of another object. Nil is a missing object.
var harms = map[string]func(data, other []byte) []byte{
	"page":        func(data, _ []byte) []byte { data[len(data)/2] ^= 1; return data },
	"page header": func(data, _ []byte) []byte { data[len("PAR1")+1] ^= 2; return data }, // the kind of the first page
	"footer": func(data, _ []byte) []byte {
		// The id of the column v, which would then read as null.
		footer := data[len(data)-8-int(binary.LittleEndian.Uint32(data[len(data)-8:])):]
		copy(footer, bytes.Replace(footer, []byte("\x35\x04"), []byte("\x35\x06"), 1))
		return data
	},
	"cut short": func(data, _ []byte) []byte { return data[:len(data)-1] },
	"swapped":   func(_, other []byte) []byte { return other },
	"missing":   func(_, _ []byte) []byte { return nil },
}

// harm spoils an object, and returns a function that puts it back.
func (c *cluster) harm(path, other string, how func(data, other []byte) []byte) (restore func()) {
	c.Helper()
	sound, err := os.ReadFile(path)
	c.ok(err)
	second, err := os.ReadFile(other)
	c.ok(err)
	switch bad := how(bytes.Clone(sound), second); {
	case bad == nil:
		c.ok(os.Remove(path))
	case bytes.Equal(bad, sound):
		c.Fatal("the object was not harmed")
	default:
		c.ok(os.WriteFile(path, bad, 0o600))
	}
	return func() { c.ok(os.WriteFile(path, sound, 0o600)) }
}

func sizeOf(path string) int64 {
	if info, err := os.Stat(path); err == nil {
		return info.Size()
	}
	return -1
}

func (c *cluster) expectDamaged(paths ...string) {
	c.Helper()
	verified, err := c.live()[0].Verify(c.ctx, table)
	c.ok(err)
	for i, url := range verified.Damaged {
		verified.Damaged[i] = pathOf(url)
	}
	if verified.OK || len(verified.Problems) != len(paths) || !slices.Equal(verified.Damaged, paths) {
		c.Fatalf("verify found %+v, want %q", verified, paths)
	}
}

func (c *cluster) discard(object string) error {
	_, err := c.live()[0].Discard(c.ctx, write, report.DiscardRequest{Object: object})
	return err
}

func TestDamageIsNamedOnEveryPathOfAMerge(t *testing.T) {
	const n = 4000 // rows in an object that is not read in one piece
	apart := [][]int{ids(0, n, 1), ids(n, 2*n, 1)}
	for path, shape := range map[string]struct {
		inserts  [][]int
		settings []string
	}{
		"small":   {inserts: [][]int{ids(0, 200, 2), ids(1, 200, 2)}},
		"decoded": {inserts: [][]int{ids(0, 2*n, 2), ids(1, 2*n, 2)}},
		"copied":  {inserts: [][]int{ids(0, 17*n, 1), ids(17*n, 18*n, 1)}}, // enough rows for that
		"carried": {inserts: apart, settings: []string{"small_object_size=64KiB"}},
	} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, plain(append(shape.settings, "retention=0s")...))
			for name, how := range harms {
				for _, list := range shape.inserts {
					c.insert(c.nodes[0], rows(list))
				}
				before := c.objects()
				bad, file := before[0], filepath.Base(before[0])
				t.Log(name, file)
				size := sizeOf(bad)
				c.harm(bad, before[1], how)

				_, err := c.read(c.nodes[1], everything)
				c.refused(err, fault.Corrupt, file)
				c.expectDamaged(bad)
				if err := c.mergeLater(c.nodes[2])(); path == "carried" && sizeOf(bad) == size {
					c.ok(err) // it is not read, and stays what it was
					c.expectDamaged(bad)
				} else {
					c.refused(err, fault.Corrupt, file, "sinter verify")
				}
				if after := c.objects(); !slices.Equal(after, before) {
					t.Fatalf("the objects went from %q to %q", before, after)
				}

				c.ok(c.discard(file))
				c.merge()
				c.expectStored(rows(shape.inserts[1]))
				c.changed(c.nodes[0].Truncate(c.ctx, write, report.TruncateRequest{}))
			}
		})
	}
}

// No reader looks at the first bytes of an object, so only its checksum can tell.
func TestAMergeChecksAllOfWhatItReplaces(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	want := rows(c.fill(8000, 2))
	bad := c.objects()[0]
	restore := c.harm(bad, bad, func(data, _ []byte) []byte { data[0] ^= 1; return data })
	c.expect(want)
	c.refused(c.mergeLater(c.nodes[0])(), fault.Corrupt, filepath.Base(bad))
	c.refused(c.settleLater()(), fault.Corrupt, filepath.Base(bad))
	restore()
	c.settle() // at once, while the failure is still on record
	c.expectStored(want)
}

func TestTheRestOfATableGoesOnPastDamage(t *testing.T) {
	t.Parallel()
	definition := plain()
	definition.PartitionBy = "v"
	c := newCluster(t, definition)
	row := func(id int, v string) string { return fmt.Sprintf("{\"id\":%d,\"v\":%q}\n", id, v) }
	for id := range 2 {
		c.insert(c.nodes[0], row(id, "a")+row(id, "b"))
	}
	bad := c.objects()[0]
	c.harm(bad, bad, harms["missing"])
	_, err := c.nodes[0].Merge(c.ctx, table, report.MergeRequest{Partition: "a"})
	c.refused(err, fault.Corrupt, filepath.Base(bad))

	slow := c.hold(appends("upsert-part"))
	merged := c.background(func() error {
		_, err := c.nodes[1].Merge(c.ctx, table, report.MergeRequest{Partition: "b"})
		return err
	})
	c.until("the other partition's merge is under way", slow.sprung)
	c.refused(c.mergeLater(c.nodes[2])(), fault.Corrupt, filepath.Base(bad)) // which takes as long as it would to give up
	slow.lift()
	c.ok(merged())
	got, err := c.read(c.nodes[2], scan.Query{Where: "v = 'b'", Limit: scan.NoLimit})
	c.ok(err)
	c.same("the sound partition", got, row(0, "b")+row(1, "b"))

	c.configure("auto_merge=on")
	for id := 2; id < 40; id++ {
		c.insert(c.nodes[id%3], row(id, "a"))
	}
	c.until("the later rows of the damaged partition are merged", func() bool { return c.stats().ActiveParts <= 5 })
	c.expectDamaged(bad)
}

func TestDiscardKeepsTheOtherObjectsOfAPart(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain("small_object_size=64KiB", "retention=0s"))
	for from := 0; from < 12000; from += 4000 {
		c.insert(c.nodes[0], rows(ids(from, from+4000, 1)))
	}
	c.merge()
	objects := c.objects()
	c.refused(c.discard(objects[1]), fault.Invalid, "is sound")
	c.refused(c.discard("nothing.parquet"), fault.NotFound, "sinter verify")
	c.harm(objects[1], objects[1], func(data, _ []byte) []byte { return append(data, 0) })
	c.expectDamaged(objects[1])
	for _, repeat := range []bool{false, true} {
		done, err := c.nodes[1].Discard(c.ctx, replica.Write{Table: table, Key: "once"}, report.DiscardRequest{Object: "file://" + objects[1]})
		if c.ok(err); done.Duplicate != repeat {
			t.Fatalf("discard gave %+v", done)
		}
	}
	if c.gc(c.nodes[2], sweepAll); !c.onlyLiveObjects() || len(c.objects()) != 2 {
		t.Fatalf("the store has %q", filesWith(c.storeDir(), "PAR1"))
	}
	c.wipe(c.nodes[2])
	c.expectStored(rows(slices.Concat(ids(0, 4000, 1), ids(8000, 12000, 1))))
}

func TestDetachRefusesADamagedObject(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	c.fill(100, 1)
	bad := c.objects()[0]
	c.harm(bad, bad, harms["page"])
	_, err := c.nodes[0].Detach(c.ctx, write, report.DetachRequest{Partition: "all"})
	c.refused(err, fault.Corrupt, filepath.Base(bad))
	c.expectDamaged(bad)
}

func TestALocalCopyRescuesTheRowsOfALostObject(t *testing.T) {
	t.Parallel()
	c, holder, _, want := withLocalPart(t)
	bad := c.objects()[0]
	c.harm(bad, bad, harms["missing"])
	_, err := holder.Discard(c.ctx, write, report.DiscardRequest{Object: bad})
	c.refused(err, fault.Conflict, "sinter settle")
	c.settle()
	c.expectStored(want)
}

func TestADamagedTombstoneIsNeverSkipped(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	all := c.fill(100, 2)
	c.deleteKeys(c.nodes[0], `{"id":7}`)
	c.deleteKeys(c.nodes[0], `{"id":8}`)
	tombstones := filesWith(filepath.Join(c.folder(table), "tombstones"), "PAR1")
	bad := tombstones[0]
	c.harm(bad, tombstones[1], harms["swapped"])
	_, err := c.read(c.nodes[1], everything)
	c.refused(err, fault.Corrupt, filepath.Base(bad))
	c.refused(c.mergeLater(c.nodes[0])(), fault.Corrupt, filepath.Base(bad))
	c.expectDamaged(bad)
	c.ok(c.discard(bad))
	c.merge()
	c.expectStored(rows(except(all, 8)))
}

func TestVerifyReplacesWhatIsDamagedOfTheLog(t *testing.T) {
	t.Parallel()
	c := newCluster(t, plain())
	all := c.fill(50, 1)
	c.deleteWhere(c.nodes[0], largeDelete)
	for _, kind := range []string{"entry", "snapshot"} { // the second is what has replaced the first
		found, err := filepath.Glob(filepath.Join(c.folder(table), "log", "*."+kind+".zst"))
		if c.ok(err); len(found) != 1 {
			t.Fatalf("the log has %q, want one %s", found, kind)
		}
		c.expect(rows(except(all, 7)))
		c.harm(found[0], found[0], harms["page"])
		verified, err := c.nodes[0].Verify(c.ctx, table)
		if c.ok(err); len(verified.Problems) != 1 || !strings.Contains(verified.Problems[0], found[0]) {
			t.Fatalf("verify found %q, want %s", verified.Problems, found[0])
		}
		c.wipe(c.nodes[2])
		if verified, err = c.nodes[2].Verify(c.ctx, table); err != nil || !verified.OK {
			t.Fatalf("afterwards verify found %q, %v", verified.Problems, err)
		}
	}
}
