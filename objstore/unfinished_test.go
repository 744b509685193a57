package objstore

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

func unfinished(t *testing.T, s *Store, folder string) (found []Unfinished, keys []string) {
	t.Helper()
	found, err := s.ListUnfinished(t.Context(), folder)
	must(t, err)
	for _, u := range found {
		keys = append(keys, u.Key)
	}
	return found, slices.Sorted(slices.Values(keys))
}

func TestUnfinishedUploads(t *testing.T) {
	runOnBuckets(t, quick, map[string]bucketCase{
		"listed and aborted by folder": func(t *testing.T, s *Store, _ *proxy) {
			bucket := s.driver.(bucketDriver)
			inside := []string{"a/b/1", "a/b/1", "a/b/c/2", "a/b/x+y z%é"}
			for _, key := range append([]string{"a/bc/3", "a/b"}, inside...) {
				_, err := bucket.begin(t.Context(), s.location.prefix+key, "mark")
				must(t, err)
			}
			_, err := bucket.begin(t.Context(), strings.TrimSuffix(s.location.prefix, "/")+"x/a/b/4", "mark") // another store's
			must(t, err)
			putAll(t, s, "a/b/1")

			found, keys := unfinished(t, s, "a/b/")
			if !slices.Equal(keys, inside) || found[0].Began.IsZero() {
				t.Fatalf("found %+v, want %q", found, inside)
			}
			for _, u := range append(found, found[0]) {
				must(t, s.Abort(t.Context(), u))
			}
			if _, left := unfinished(t, s, ""); !slices.Equal(left, []string{"a/b", "a/bc/3"}) {
				t.Errorf("%q are left", left)
			}
			wantObject(t, s, "a/b/1", []byte("a/b/1"))
		},
		"an upload outlives its abort": func(t *testing.T, s *Store, p *proxy) {
			upload := interrupted(t, s, p)
			p.reset()
			found, _ := unfinished(t, s, "")
			if len(found) != 1 {
				t.Fatalf("found %+v", found)
			}
			must(t, s.Abort(t.Context(), found[0]))
			must(t, send(t.Context(), upload))
			wantObject(t, s, "k", threePieces)
		},
		"in pages, as Amazon gives them": func(t *testing.T, s *Store, p *proxy) {
			p.always(OpBegin, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
				key, more := s.location.prefix+"1", "<IsTruncated>true</IsTruncated><NextKeyMarker>next</NextKeyMarker><NextUploadIdMarker>u</NextUploadIdMarker>"
				if query := r.URL.Query(); query.Get("key-marker") == "next" && query.Get("upload-id-marker") == "u" {
					key, more = s.location.prefix+"2", ""
				}
				_, _ = io.WriteString(w, "<ListMultipartUploadsResult>"+more+"<Upload><Key>"+key+"</Key><UploadId>u</UploadId></Upload></ListMultipartUploadsResult>")
			})
			if _, keys := unfinished(t, s, ""); !slices.Equal(keys, []string{"1", "2"}) {
				t.Errorf("found %q", keys)
			}
		},
	})
}

// pausing is a source that calls a function when it is first read.
type pausing struct{ meanwhile func() }

func (p pausing) ReadAt(b []byte, _ int64) (int, error) {
	p.meanwhile()
	return copy(b, "data"), nil
}

func TestOnlyAbandonedTemporaryFilesAreUnfinished(t *testing.T) {
	root := t.TempDir()
	s := mustOpen(t, Config{URL: "file://" + root}, quick)
	staging := filepath.Join(root, stagingFolder)
	sweep := sync.OnceFunc(func() {
		must(t, os.WriteFile(filepath.Join(staging, "crashed"), nil, 0o600))
		found, _ := unfinished(t, s, "any")
		if len(found) != 1 || found[0].id != "crashed" {
			t.Fatalf("found %+v", found)
		}
		must(t, s.Abort(context.Background(), found[0]))
	})
	must(t, s.NewUpload("k", 4).Send(t.Context(), pausing{sweep}))
	// A write whose file is taken all the same begins again.
	must(t, s.NewUpload("l", 4).Send(t.Context(), pausing{sync.OnceFunc(func() { must(t, os.RemoveAll(staging)) })}))
	wantObject(t, s, "k", []byte("data"))
	wantObject(t, s, "l", []byte("data"))
	if left, err := os.ReadDir(staging); err != nil || len(left) > 0 {
		t.Errorf("%v are left: %v", left, err)
	}
}
