package objstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
)

// contract is what every driver must do. Each case gets an empty store.
var contract = map[string]func(*testing.T, *Store){
	"put, get and stat":     putGetStat,
	"missing keys":          missingKeys,
	"ranged reads":          rangedReads,
	"list order":            listOrder,
	"delete":                deleteKeys,
	"delete while listing":  deleteWhileListing,
	"list after":            listAfter,
	"odd keys":              oddKeys,
	"bad keys":              badKeys,
	"upload":                uploadSizes,
	"upload from bad input": uploadBadInput,
	"cancelled":             cancelled,
	"concurrent writes":     concurrentWrites,
}

func TestContract(t *testing.T) {
	run := func(t *testing.T, config func(*testing.T) Config) {
		for name, check := range contract {
			t.Run(name, func(t *testing.T) { check(t, mustOpen(t, config(t), quick)) })
		}
		t.Run("neighbouring stores", func(t *testing.T) { neighbouringStores(t, config(t)) })
	}
	t.Run("directory", func(t *testing.T) {
		run(t, func(t *testing.T) Config { return Config{URL: "file://" + t.TempDir() + "/store"} })
	})
	for _, driver := range s3Drivers {
		t.Run(driver, func(t *testing.T) {
			server := startMinIO(t)
			run(t, func(*testing.T) Config {
				return Config{URL: freshURL(), Endpoint: server.Endpoint, Driver: driver, CreateBucket: true}
			})
		})
	}
}

func putGetStat(t *testing.T, s *Store) {
	for _, size := range []int{300_000, 0, 1} {
		data := randomBytes(size)
		must(t, s.Put(t.Context(), "a/b", data))
		wantObject(t, s, "a/b", data)
		info, err := s.Stat(t.Context(), "a/b")
		must(t, err)
		if info.Key != "a/b" || info.Size != int64(size) || time.Since(info.Modified).Abs() > time.Hour {
			t.Fatalf("stat of %d bytes gave %+v", size, info)
		}
		for listed, err := range s.List(t.Context(), "a") {
			if err != nil || listed.Size != info.Size || listed.Modified.Sub(info.Modified).Abs() > time.Second {
				t.Fatalf("list gave %+v, %v; stat gave %+v", listed, err, info)
			}
		}
	}
}

func missingKeys(t *testing.T, s *Store) {
	putAll(t, s, "a/b")
	for _, key := range []string{"none", "a", "a/b/c"} {
		_, getErr := s.Get(t.Context(), key)
		_, statErr := s.Stat(t.Context(), key)
		for _, err := range []error{getErr, statErr, s.ReadAt(t.Context(), key, make([]byte, 1), 0)} {
			if !errors.Is(err, ErrNotFound) || !errors.Is(err, fault.NotFound) {
				t.Errorf("%s: got %v, want not found", key, err)
			}
			wantError(t, err, s.URL(key))
		}
	}
}

func rangedReads(t *testing.T, s *Store) {
	data := randomBytes(1000)
	must(t, s.Put(t.Context(), "k", data))
	must(t, s.Put(t.Context(), "empty", nil))
	for _, e := range []extent{{0, 1}, {0, 1000}, {999, 1}, {10, 500}, {5, 0}} {
		got := make([]byte, e.length)
		must(t, s.ReadAt(t.Context(), "k", got, e.offset))
		if !bytes.Equal(got, data[e.offset:e.end()]) {
			t.Errorf("wrong bytes for %+v", e)
		}
	}
	for _, c := range []struct {
		key string
		extent
		want fault.Class
	}{
		{"k", extent{0, 1001}, fault.Corrupt},
		{"k", extent{999, 2}, fault.Corrupt},
		{"k", extent{1000, 1}, fault.Corrupt},
		{"k", extent{1 << 40, 1}, fault.Corrupt},
		{"empty", extent{0, 1}, fault.Corrupt},
		{"k", extent{-1, 1}, fault.Invalid},
		{"k", extent{math.MaxInt64, 2}, fault.Invalid},
	} {
		if err := s.ReadAt(t.Context(), c.key, make([]byte, c.length), c.offset); !errors.Is(err, c.want) {
			t.Errorf("%s %+v: got %v, want %v", c.key, c.extent, err, c.want)
		}
	}
}

func listOrder(t *testing.T, s *Store) {
	all := []string{"a/b-x", "a/b.x", "a/b/1", "a/b/2/deep", "a/b/3", "a/b/4", "a/b0", "a/bc/1", "z"}
	putAll(t, s, "z", "a/bc/1", "a/b/3", "a/b0", "a/b/1", "a/b.x", "a/b/4", "a/b/2/deep", "a/b-x")
	for folder, want := range map[string][]string{"": all, "a": all[:8], "a/b": all[2:6], "a/b/": all[2:6], "z": nil, "y": nil} {
		if got := listKeys(t, s, folder); !slices.Equal(got, want) {
			t.Errorf("folder %q has %q, want %q", folder, got, want)
		}
	}
	for info, err := range s.List(t.Context(), "") {
		must(t, err)
		if info.Key != all[0] {
			t.Errorf("the list began with %q", info.Key)
		}
		break
	}
}

func deleteKeys(t *testing.T, s *Store) {
	putAll(t, s, "a/1", "a/2", "b/1", "c/1")
	must(t, s.Delete(t.Context()))
	must(t, s.Delete(t.Context(), "a/1", "none", "b/1", "b/1", "c", "a/2/below"))
	if got := listKeys(t, s, ""); !slices.Equal(got, []string{"a/2", "c/1"}) {
		t.Fatalf("left %q", got)
	}
}

func deleteWhileListing(t *testing.T, s *Store) {
	for i := range 10 {
		putAll(t, s, fmt.Sprintf("%d/%d", i/2, i))
	}
	seen := 0
	for info, err := range s.List(t.Context(), "") {
		must(t, err)
		must(t, s.Delete(t.Context(), info.Key))
		seen++
	}
	if left := listKeys(t, s, ""); seen != 10 || len(left) != 0 {
		t.Fatalf("saw %d keys and left %q", seen, left)
	}
}

func listAfter(t *testing.T, s *Store) {
	keys := []string{"a/1/x", "a/1/y", "a/2-b/x", "a/2/x", "a/3", "a/4", "a/5", "a/6"}
	putAll(t, s, append([]string{"0", "b/1"}, keys...)...)
	for after, from := range map[string]int{"": 0, "a/1/x": 1, "a/1/~": 2, "a/2-b/~": 3, "a/2/0": 3, "a/6": 8} {
		var got []string
		for info, err := range s.ListAfter(t.Context(), "a", after) {
			must(t, err)
			got = append(got, info.Key)
		}
		if !slices.Equal(got, keys[from:]) {
			t.Errorf("after %q: got %q, want %q", after, got, keys[from:])
		}
	}
}

func oddKeys(t *testing.T, s *Store) {
	keys := []string{"%2e%2e/x", "a b+c", "a%2Fb", "day=2026-01-01/p", "q?x=1&y#z", `x<y>"'&amp;`, "ünï/日本", " lead", "trail "}
	slices.Sort(keys)
	putAll(t, s, keys...)
	for _, key := range keys {
		wantObject(t, s, key, []byte(key))
	}
	if got := listKeys(t, s, ""); !slices.Equal(got, keys) {
		t.Fatalf("listed %q, want %q", got, keys)
	}
	must(t, s.Delete(t.Context(), keys...))
	if left := listKeys(t, s, ""); len(left) != 0 {
		t.Fatalf("left %q", left)
	}
}

func badKeys(t *testing.T, s *Store) {
	ctx := t.Context()
	putAll(t, s, "kept")
	for _, key := range []string{
		"", "..", "../x", "a/../../x", "/x", "a//b", "a/", "./a", `..\x`, "a\x00", "a\x1b[2J", "\xff", "a\uffff",
		stagingFolder + "/x", strings.Repeat("n", 256), strings.Repeat("n/", 512) + "n",
	} {
		_, getErr := s.Get(ctx, key)
		_, statErr := s.Stat(ctx, key)
		errs := []error{
			getErr, statErr, s.Put(ctx, key, nil), s.ReadAt(ctx, key, make([]byte, 1), 0), s.Delete(ctx, "kept", key),
			s.NewUpload(key, 0).Send(ctx, bytes.NewReader(nil)),
		}
		for _, err := range s.List(ctx, key+"/..") {
			errs = append(errs, err)
		}
		for i, err := range errs {
			if !errors.Is(err, fault.Invalid) || strings.ContainsAny(err.Error(), "\x00\x1b") {
				t.Errorf("key %q, call %d: got %q, want a printable error of invalid input", key, i, err)
			}
		}
	}
	if got := listKeys(t, s, ""); !slices.Equal(got, []string{"kept"}) {
		t.Fatalf("the store has %q", got)
	}
}

func uploadSizes(t *testing.T, s *Store) {
	for _, size := range []int64{0, 1000, quick.pieceSize + 1} {
		// The source may hold more than the upload takes.
		data := randomBytes(int(size) + 10)
		upload := s.NewUpload("k", size)
		must(t, upload.Send(t.Context(), bytes.NewReader(data)))
		must(t, upload.Send(t.Context(), bytes.NewReader(nil)))
		must(t, upload.Abort(t.Context()))
		wantObject(t, s, "k", data[:size])
	}
}

func uploadBadInput(t *testing.T, s *Store) {
	for _, size := range []int64{11, quick.pieceSize + 1} {
		upload := s.NewUpload("k", size)
		wantError(t, upload.Send(t.Context(), bytes.NewReader(make([]byte, 10))), "shorter than the upload's size")
		must(t, upload.Abort(t.Context()))
	}
	for size, want := range map[int64]fault.Class{-1: fault.Invalid, math.MaxInt64: fault.OverLimit} {
		if err := s.NewUpload("k", size).Send(t.Context(), bytes.NewReader(nil)); !errors.Is(err, want) {
			t.Errorf("size %d: got %v, want %v", size, err, want)
		}
	}
	if got := listKeys(t, s, ""); len(got) != 0 {
		t.Fatalf("the store has %q", got)
	}
}

func cancelled(t *testing.T, s *Store) {
	putAll(t, s, "1", "2", "3", "4")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last error
	for _, last = range s.List(ctx, "") {
		cancel()
	}
	for _, err := range []error{last, s.Put(ctx, "5", nil), s.Delete(ctx, "1")} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the context's error", err)
		}
	}
}

// concurrentWrites checks that a reader never sees a mixture, and that a delete does not trip a put beside it.
func concurrentWrites(t *testing.T, s *Store) {
	const size = 50_000
	var group errgroup.Group
	for writer := range byte(4) {
		group.Go(func() error {
			own := fmt.Sprintf("come/and/go/%d", writer)
			for range 10 {
				putErr := s.Put(t.Context(), "shared", bytes.Repeat([]byte{writer}, size))
				got, getErr := s.Get(t.Context(), "shared")
				if err := errors.Join(putErr, getErr, s.Put(t.Context(), own, nil), s.Delete(t.Context(), own)); err != nil {
					return err
				}
				if len(got) != size || bytes.Count(got, got[:1]) != size {
					return errors.New("a read saw part of a write")
				}
			}
			return nil
		})
	}
	must(t, group.Wait())
}

func neighbouringStores(t *testing.T, config Config) {
	at := func(suffix string) *Store {
		c := config
		c.URL += suffix
		return mustOpen(t, c, quick)
	}
	plain, slashed, longer := at(""), at("//"), at("x")
	putAll(t, plain, "mine")
	putAll(t, longer, "theirs")
	if got := listKeys(t, slashed, ""); !slices.Equal(got, []string{"mine"}) {
		t.Errorf("the store has %q", got)
	}
	if slashed.URL("") != config.URL || slashed.URL("a/b") != config.URL+"/a/b" {
		t.Errorf("the URLs are %s and %s", slashed.URL(""), slashed.URL("a/b"))
	}
	if plain.Remote() != strings.HasPrefix(config.URL, "s3:") {
		t.Errorf("Remote is %v for %s", plain.Remote(), config.URL)
	}
}
