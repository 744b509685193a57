package objstore

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

func TestFaults(t *testing.T) {
	runOnBuckets(t, quick, map[string]bucketCase{
		"passing failures of a write": passingWriteFailures,
		"outage":                      outage,
		"lasting refusals":            lastingRefusals,
		"cut bodies":                  cutBodies,
		"ignored range":               ignoredRange,
		"missing bucket":              bucketGone,
		"short list pages":            shortPages,
		"list with no way on":         endlessList,
		"delete in batches":           deleteInBatches,
		"delete with errors by key":   deleteErrorsByKey,
		"plain bodies":                plainBodies,
	})
}

func passingWriteFailures(t *testing.T, s *Store, p *proxy) {
	for name, act := range map[string]mischief{
		"slow down":  refuse(http.StatusServiceUnavailable, "SlowDown"),
		"conflict":   refuse(http.StatusConflict, "ConditionalRequestConflict"),
		"gateway":    answer(http.StatusBadGateway, "<html>no upstream"),
		"lost reply": loseReply,
		"damage":     flipByte,
	} {
		p.reset()
		p.next(1, OpPut, act)
		var meter Meter
		data := randomBytes(10_000)
		must(t, s.Put(WithMeter(t.Context(), &meter), name, data))
		p.wantRequests(t, map[Op]int{OpPut: 2})
		if n, requests := meter.Take(); n != 20_000 || requests != 2 {
			t.Errorf("%s: metered %d bytes in %d requests", name, n, requests)
		}
		wantObject(t, s, name, data)
	}
}

// outage also shows that the clients' own retries are off.
func outage(t *testing.T, s *Store, p *proxy) {
	p.always(OpPut, refuse(http.StatusServiceUnavailable, "SlowDown"))
	err := s.Put(t.Context(), "k", []byte("x"))
	if !errors.Is(err, fault.Unavailable) {
		t.Fatalf("got %v, want unavailable", err)
	}
	wantError(t, err, "SlowDown", "3 attempts")
	p.wantRequests(t, map[Op]int{OpPut: quick.attempts})
}

func lastingRefusals(t *testing.T, s *Store, p *proxy) {
	elsewhere := func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		w.Header().Set("X-Amz-Bucket-Region", "eu-west-3")
		refuse(http.StatusMovedPermanently, "PermanentRedirect")(w, r, store)
	}
	for advice, act := range map[string]mischief{
		"check that the credentials allow": refuse(http.StatusForbidden, "AccessDenied"),
		"set this machine's clock":         refuse(http.StatusForbidden, "RequestTimeTooSkewed"),
		"set AWS_REGION to eu-west-3":      elsewhere,
	} {
		p.reset()
		p.always(OpPut, act)
		err := s.Put(t.Context(), "k", []byte("x"))
		wantError(t, err, advice)
		if class, ok := errors.AsType[fault.Class](err); ok {
			t.Errorf("%v has the class %q", err, class)
		}
		p.wantRequests(t, map[Op]int{OpPut: 1})
	}
}

func cutBodies(t *testing.T, s *Store, p *proxy) {
	data := randomBytes(100_000)
	must(t, s.Put(t.Context(), "k", data))
	for _, op := range []Op{OpGet, OpRead, OpList, OpDelete} {
		p.next(1, op, cutBody)
	}
	wantObject(t, s, "k", data)
	got := make([]byte, 50_000)
	must(t, s.ReadAt(t.Context(), "k", got, 7))
	if !bytes.Equal(got, data[7:50_007]) {
		t.Error("wrong bytes after a cut read")
	}
	if keys := listKeys(t, s, ""); !slices.Equal(keys, []string{"k"}) {
		t.Errorf("listed %q", keys)
	}
	must(t, s.Delete(t.Context(), "k"))
	p.wantRequests(t, map[Op]int{OpPut: 1, OpGet: 2, OpRead: 2, OpList: 2, OpDelete: 2})

	// A bad connection is not a damaged object.
	putAll(t, s, "other")
	p.always(OpRead, cutBody)
	if err := s.ReadAt(t.Context(), "other", got[:4], 0); !errors.Is(err, fault.Unavailable) || errors.Is(err, fault.Corrupt) {
		t.Errorf("got %v, want unavailable", err)
	}
}

func ignoredRange(t *testing.T, s *Store, p *proxy) {
	p.always(OpRead, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
		_, _ = io.WriteString(w, "the whole object")
	})
	wantError(t, s.ReadAt(t.Context(), "k", make([]byte, 2), 4), "ignored the range")
}

// bucketGone matters because a caller may act on a key's absence.
func bucketGone(t *testing.T, s *Store, p *proxy) {
	p.always(OpStat, answer(http.StatusNotFound, ""))
	p.always(OpGet, refuse(http.StatusNotFound, "NoSuchBucket"))
	_, statErr := s.Stat(t.Context(), "k")
	_, getErr := s.Get(t.Context(), "k")
	for _, err := range []error{statErr, getErr} {
		wantError(t, err, "bucket does not exist")
		if errors.Is(err, ErrNotFound) {
			t.Errorf("%v passes for a missing key", err)
		}
	}
}

func listPage(prefix, next string, more bool, keys ...string) mischief {
	body := fmt.Sprintf("<ListBucketResult><IsTruncated>%v</IsTruncated><NextContinuationToken>%s</NextContinuationToken>", more, next)
	for _, key := range keys {
		body += "<Contents><Key>" + prefix + key + "</Key><Size>1</Size></Contents>"
	}
	return answer(http.StatusOK, body+"</ListBucketResult>")
}

func shortPages(t *testing.T, s *Store, p *proxy) {
	prefix := s.location.prefix
	pages := map[string]mischief{
		"":       listPage(prefix, "second", true, "a"),
		"second": listPage(prefix, "third", true),
		"third":  listPage(prefix, "", false, "b"),
	}
	p.always(OpList, func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		pages[r.URL.Query().Get("continuation-token")](w, r, store)
	})
	if got := listKeys(t, s, ""); !slices.Equal(got, []string{"a", "b"}) {
		t.Errorf("listed %q", got)
	}
	p.always(OpList, listPage(prefix, "", false, "folder/", "folder/a"))
	if got := listKeys(t, s, ""); !slices.Equal(got, []string{"folder/a"}) {
		t.Errorf("listed %q", got)
	}
}

func endlessList(t *testing.T, s *Store, p *proxy) {
	p.always(OpList, listPage(s.location.prefix, "", true))
	var last error
	for _, err := range s.List(t.Context(), "") {
		last = err
	}
	if last == nil {
		t.Fatal("a list that broke off looks complete")
	}
}

func deleteInBatches(t *testing.T, s *Store, p *proxy) {
	keys := make([]string, deleteBatch+1)
	for i := range keys {
		keys[i] = fmt.Sprint(i)
	}
	putAll(t, s, keys[0], keys[deleteBatch])
	p.reset()
	p.always(OpDelete, func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		sum := md5.Sum(body)
		if r.Header.Get("Content-MD5") != base64.StdEncoding.EncodeToString(sum[:]) || r.Header.Get("X-Amz-Checksum-Crc32") != "" {
			t.Errorf("want Content-MD5 and no other checksum, got %v", r.Header)
		}
		if n := bytes.Count(body, []byte("<Key>")); n > 1000 {
			t.Errorf("%d keys in one request", n)
		}
		store.ServeHTTP(w, r)
	})
	must(t, s.Delete(t.Context(), keys...))
	p.wantRequests(t, map[Op]int{OpDelete: 2})
	if left := listKeys(t, s, ""); len(left) != 0 {
		t.Errorf("left %q", left)
	}
}

func deleteErrorsByKey(t *testing.T, s *Store, p *proxy) {
	putAll(t, s, "flaky", "locked")
	p.next(1, OpDelete, answer(http.StatusOK, strings.ReplaceAll(`<DeleteResult><Deleted><Key>@fine</Key></Deleted>
		<Error><Key>@flaky</Key><Code>InternalError</Code></Error>
		<Error><Key>@locked</Key><Code>AccessDenied</Code></Error></DeleteResult>`, "@", s.location.prefix)))
	wantError(t, s.Delete(t.Context(), "fine", "flaky", "locked"), "1 of the keys", "locked: AccessDenied")
	if left := listKeys(t, s, ""); !slices.Equal(left, []string{"locked"}) {
		t.Errorf("left %q; the second attempt should have had just the flaky key", left)
	}
}

// plainBodies checks for what every store takes: Content-MD5, and no chunks, trailers or second hash.
func plainBodies(t *testing.T, s *Store, p *proxy) {
	check := func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if r.Header.Get("Content-MD5") == "" || !strings.Contains(r.Header.Get("Authorization"), "content-md5") ||
			r.Header.Get("X-Amz-Content-Sha256") != "UNSIGNED-PAYLOAD" ||
			r.Header.Get("X-Amz-Trailer")+r.Header.Get("X-Amz-Checksum-Crc32")+r.Header.Get("Content-Encoding") != "" {
			t.Errorf("the headers are %v", r.Header)
		}
		store.ServeHTTP(w, r)
	}
	p.always(OpPut, check)
	p.always(OpPiece, check)
	putAll(t, s, "k")
	size := quick.pieceSize + 1
	must(t, s.NewUpload("big", size).Send(t.Context(), bytes.NewReader(make([]byte, size))))
	p.wantRequests(t, map[Op]int{OpPut: 1, OpBegin: 1, OpPiece: 2, OpComplete: 1})
}

func TestStalls(t *testing.T) {
	impatient := quick
	impatient.stall, impatient.attempts = 100*time.Millisecond, 1
	stalled := func(t *testing.T, err error) {
		t.Helper()
		if !errors.Is(err, errStalled) || !errors.Is(err, fault.Unavailable) || errors.Is(err, context.Canceled) {
			t.Fatalf("got %v, want a stall", err)
		}
	}
	runOnBuckets(t, impatient, map[string]bucketCase{
		"no reply": func(t *testing.T, s *Store, p *proxy) {
			p.always(OpPut, hang)
			stalled(t, s.Put(t.Context(), "k", []byte("x")))
		},
		"half a reply": func(t *testing.T, s *Store, p *proxy) {
			p.always(OpGet, func(w http.ResponseWriter, r *http.Request, store http.Handler) {
				w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
				w.Header().Set("Content-Length", "2")
				_, _ = io.WriteString(w, "x")
				_ = http.NewResponseController(w).Flush()
				hang(w, r, store)
			})
			_, err := s.Get(t.Context(), "k")
			stalled(t, err)
		},
	})
}
