package objstore

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/testminio"
)

// threePieces is two whole pieces and a short one.
var threePieces = randomBytes(int(2*quick.pieceSize) + 1000)

func newUpload(s *Store) *Upload { return s.NewUpload("k", int64(len(threePieces))) }

func send(ctx context.Context, u *Upload) error { return u.Send(ctx, bytes.NewReader(threePieces)) }

func TestMultipart(t *testing.T) {
	runOnBuckets(t, quick, map[string]bucketCase{
		"meter agrees with the proxy": meterAgrees,
		"resume":                      resume,
		"false completions":           falseCompletions,
		"completion that worked":      completionThatWorked,
		"forgotten upload":            forgottenUpload,
		"lost piece":                  lostPiece,
		"abort":                       abortUpload,
	})
}

func meterAgrees(t *testing.T, s *Store, p *proxy) {
	var meter Meter
	ctx := WithMeter(t.Context(), &meter)
	p.next(1, OpBegin, loseReply)
	p.next(1, OpPiece, flipByte)
	p.next(1, OpComplete, refuse(http.StatusServiceUnavailable, "SlowDown"))
	must(t, send(ctx, newUpload(s)))
	must(t, s.Put(ctx, "empty", nil))
	got, err := s.Get(ctx, "k")
	must(t, err)
	if !bytes.Equal(got, threePieces) {
		t.Error("the object differs from its source")
	}
	must(t, s.Delete(ctx, "k"))
	gotBytes, gotRequests := meter.Take()
	if wantBytes, wantRequests := p.writes(); gotBytes != wantBytes || gotRequests != wantRequests || gotRequests != 9 {
		t.Errorf("metered %d bytes in %d requests; the proxy saw %d in %d", gotBytes, gotRequests, wantBytes, wantRequests)
	}
}

// interrupted returns an upload whose pieces are all in the store but the last.
func interrupted(t *testing.T, s *Store, p *proxy) *Upload {
	t.Helper()
	var arrived atomic.Int32
	others := make(chan struct{})
	p.always(OpPiece, func(w http.ResponseWriter, r *http.Request, store http.Handler) {
		if r.URL.Query().Get("partNumber") == "3" {
			<-others
			refuse(http.StatusInternalServerError, "InternalError")(w, r, store)
			return
		}
		if arrived.Add(1) == 2 {
			close(others)
		}
		store.ServeHTTP(w, r)
	})
	upload := newUpload(s)
	if err := send(t.Context(), upload); !errors.Is(err, fault.Unavailable) {
		t.Fatalf("got %v, want unavailable", err)
	}
	p.reset()
	return upload
}

func resume(t *testing.T, s *Store, p *proxy) {
	must(t, send(t.Context(), interrupted(t, s, p)))
	p.wantRequests(t, map[Op]int{OpPiece: 1, OpComplete: 1})
	wantObject(t, s, "k", threePieces)
}

func falseCompletions(t *testing.T, s *Store, p *proxy) {
	upload := newUpload(s)
	for _, act := range []mischief{refuse(http.StatusOK, "InternalError"), answer(http.StatusOK, "  \n")} {
		p.always(OpComplete, act)
		if err := send(t.Context(), upload); !errors.Is(err, fault.Unavailable) {
			t.Fatalf("got %v, want unavailable", err)
		}
	}
	p.reset()
	must(t, send(t.Context(), upload))
	p.wantRequests(t, map[Op]int{OpComplete: 1})
	wantObject(t, s, "k", threePieces)
}

func completionThatWorked(t *testing.T, s *Store, p *proxy) {
	p.next(1, OpComplete, loseReply)
	must(t, send(t.Context(), newUpload(s)))
	p.wantRequests(t, map[Op]int{OpBegin: 1, OpPiece: 3, OpComplete: 2, OpStat: 1})
	wantObject(t, s, "k", threePieces)
}

func forgottenUpload(t *testing.T, s *Store, p *proxy) {
	upload := interrupted(t, s, p)
	must(t, s.driver.(bucketDriver).abort(t.Context(), upload.fullKey(), upload.id))
	must(t, send(t.Context(), upload))
	wantObject(t, s, "k", threePieces)

	// An older object of the same size is no proof that a completion worked.
	zeros := make([]byte, len(threePieces))
	p.next(1, OpComplete, refuse(http.StatusNotFound, "NoSuchUpload"))
	must(t, newUpload(s).Send(t.Context(), bytes.NewReader(zeros)))
	wantObject(t, s, "k", zeros)
}

func lostPiece(t *testing.T, s *Store, p *proxy) {
	upload := interrupted(t, s, p)
	p.next(1, OpPiece, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("ETag", `"0123456789abcdef0123456789abcdef"`)
	})
	wantError(t, send(t.Context(), upload), "lost a piece")
	must(t, send(t.Context(), upload))
	wantObject(t, s, "k", threePieces)
}

func abortUpload(t *testing.T, s *Store, p *proxy) {
	upload := interrupted(t, s, p)
	id, etags := upload.id, upload.etags[:2]
	p.next(1, OpAbort, loseReply)
	must(t, upload.Abort(t.Context()))
	must(t, upload.Abort(t.Context()))
	p.wantRequests(t, map[Op]int{OpAbort: 2})
	if err := s.driver.(bucketDriver).complete(t.Context(), upload.fullKey(), id, etags); !errors.Is(err, errNoUpload) {
		t.Fatalf("the store still knows the upload: %v", err)
	}
	must(t, send(t.Context(), upload))
	wantObject(t, s, "k", threePieces)
}

func TestPiecesFitTheLimitsOfS3(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		preferred := defaultTuning.pieceSize
		size := rapid.OneOf(
			rapid.Int64Range(preferred+1, maxUploadSize),
			rapid.Int64Range(maxPieces*preferred-2, maxPieces*preferred+2),
		).Draw(t, "size")
		pieceSize, pieces := planPieces(size, preferred)
		last := size - int64(pieces-1)*pieceSize
		if pieces > 10_000 || pieceSize < 5<<20 || pieceSize > 5<<30 || last < 1 || last > pieceSize {
			t.Fatalf("%d pieces of %d bytes, the last of %d", pieces, pieceSize, last)
		}
	})
}

func TestUploadsShareTheBandwidth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := mustOpen(t, Config{URL: "file://" + t.TempDir(), UploadBandwidth: 1000}, quick)
		data := randomBytes(5000)
		start := time.Now()
		must(t, s.Put(t.Context(), "put", data))
		if took := time.Since(start); took != 0 {
			t.Errorf("a put waited %v", took)
		}
		results := make(chan error)
		for _, key := range []string{"a", "b"} {
			go func() { results <- s.NewUpload(key, 5000).Send(t.Context(), bytes.NewReader(data)) }()
		}
		must(t, errors.Join(<-results, <-results))
		if took := time.Since(start); took < 9800*time.Millisecond || took > 10*time.Second {
			t.Errorf("10,000 bytes took %v on the simulated clock", took)
		}
		wantObject(t, s, "a", data)
	})
}

// BenchmarkUpload shows, in its bytes allocated, that an upload streams.
func BenchmarkUpload(b *testing.B) {
	server := testminio.Start(b)
	server.Setenv(b)
	data := randomBytes(128 << 20)
	for _, driver := range s3Drivers {
		b.Run(driver, func(b *testing.B) {
			s, err := Open(b.Context(), Config{URL: freshURL(), Endpoint: server.Endpoint, Driver: driver, CreateBucket: true})
			if err != nil {
				b.Fatal(err)
			}
			b.SetBytes(int64(len(data)))
			b.ReportAllocs()
			for b.Loop() {
				if err := s.NewUpload("k", int64(len(data))).Send(b.Context(), bytes.NewReader(data)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
