package objstore

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	maxPieces      = 10_000
	maxUploadSize  = maxPieces * (5 << 30)
	parallelPieces = 4
)

// Upload writes one object of a known size, and remembers in memory how far it got. Its methods take turns.
type Upload struct {
	store *Store
	key   string
	size  int64

	mu    sync.Mutex
	done  bool
	id    string   // of the multipart upload, while there is one
	etags []string // by piece; empty for one not yet sent
	// mark is stored with the object. It tells this upload's result from anything else under the key.
	mark string
}

// NewUpload prepares to write size bytes under a key. It makes no request.
func (s *Store) NewUpload(key string, size int64) *Upload {
	return &Upload{store: s, key: key, size: size}
}

// Send streams the object from src: in one request up to 32 MiB or to a directory, and otherwise in pieces, four at
// a time. After a failure, call it again with the same bytes, and it sends only the missing pieces. After a success
// it does nothing.
func (u *Upload) Send(ctx context.Context, src io.ReaderAt) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.done {
		return nil
	}
	s := u.store
	err := s.onKey(ctx, "upload", u.key, func(ctx context.Context) error {
		setBytes(ctx, u.size)
		if u.size < 0 {
			return fault.Invalid.Errorf("the size %d is negative", u.size)
		}
		if u.size > maxUploadSize {
			return fault.OverLimit.Errorf("%d bytes are more than the %d that an object can hold", u.size, maxUploadSize)
		}
		bucket, ok := s.driver.(bucketDriver)
		if !ok || u.size <= s.tuning.pieceSize {
			return s.put(ctx, u.key, payload{src: src, size: u.size, bandwidth: s.bandwidth})
		}
		err := u.sendMultipart(ctx, bucket, src)
		if errors.Is(err, errNoUpload) {
			// A lifecycle rule or a sweep took the pieces. One fresh start is the bound for one call.
			err = u.sendMultipart(ctx, bucket, src)
		}
		if errors.Is(err, errNoUpload) {
			return fault.Unavailable.Wrap(err)
		}
		return err
	})
	u.done = err == nil
	return err
}

// Abort frees the pieces of an unfinished upload; a later Send starts over. It never deletes an object, not even one
// that a Send made before it reported a failure.
func (u *Upload) Abort(ctx context.Context) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.id == "" {
		return nil
	}
	err := u.store.Abort(ctx, Unfinished{Key: u.key, id: u.id})
	if err == nil {
		u.id = ""
	}
	return err
}

func (u *Upload) fullKey() string { return u.store.location.prefix + u.key }

// planPieces cuts an object into pieces of one size, as R2 demands. Only the last may be shorter.
func planPieces(size, preferred int64) (pieceSize int64, pieces int) {
	pieceSize = max(preferred, (size+maxPieces-1)/maxPieces)
	return pieceSize, int((size + pieceSize - 1) / pieceSize)
}

func (u *Upload) sendMultipart(ctx context.Context, bucket bucketDriver, src io.ReaderAt) error {
	s := u.store
	pieceSize, pieces := planPieces(u.size, s.tuning.pieceSize)
	if u.id == "" {
		var id string
		mark := rand.Text()
		err := s.retry(ctx, OpBegin, u.key, func() (err error) {
			id, err = bucket.begin(ctx, u.fullKey(), mark)
			if err == nil && id == "" {
				return errors.New("the store gave the upload no id")
			}
			return err
		})
		if err != nil {
			return err
		}
		u.id, u.mark, u.etags = id, mark, make([]string, pieces)
	}
	err := u.sendPieces(ctx, bucket, src, pieceSize)
	if err == nil {
		err = u.complete(ctx, bucket)
	}
	if err == nil || errors.Is(err, errNoUpload) {
		u.id = ""
	}
	return err
}

// sendPieces starts no piece after one has failed, but lets those under way finish: their bytes are paid for.
func (u *Upload) sendPieces(ctx context.Context, bucket bucketDriver, src io.ReaderAt, pieceSize int64) error {
	var failed atomic.Bool
	var group errgroup.Group
	group.SetLimit(parallelPieces)
	for i := range u.etags {
		if u.etags[i] != "" {
			continue
		}
		group.Go(func() error {
			if failed.Load() {
				return nil
			}
			offset := int64(i) * pieceSize
			body := payload{src: src, offset: offset, size: min(pieceSize, u.size-offset), bandwidth: u.store.bandwidth}
			err := u.sendPiece(ctx, bucket, i, body)
			if err != nil {
				failed.Store(true)
			}
			return err
		})
	}
	return group.Wait()
}

func (u *Upload) sendPiece(ctx context.Context, bucket bucketDriver, index int, body payload) error {
	if err := body.hash(); err != nil {
		return err
	}
	var etag string
	err := u.store.transfer(ctx, OpPiece, u.key, &body.size, func() (err error) {
		etag, err = bucket.putPiece(ctx, u.fullKey(), u.id, index+1, body)
		if err == nil && etag == "" {
			return errors.New("the store gave a piece no ETag")
		}
		return err
	})
	if err == nil {
		u.etags[index] = etag
	}
	return err
}

// complete returns errNoUpload only once it is sure that no earlier attempt made the object.
func (u *Upload) complete(ctx context.Context, bucket bucketDriver) error {
	err := u.store.retry(ctx, OpComplete, u.key, func() error { return bucket.complete(ctx, u.fullKey(), u.id, u.etags) })
	if errors.Is(err, errBadPiece) {
		// The store does not say which piece it lacks, and keeping these would fail every later Send in the same way.
		clear(u.etags)
		return fault.Unavailable.Wrap(err)
	}
	if !errors.Is(err, errNoUpload) {
		return err
	}
	found, err := u.store.stat(ctx, u.key)
	switch {
	case err == nil && found.mark == u.mark && found.size == u.size:
		return nil
	case err == nil || errors.Is(err, ErrNotFound):
		return errNoUpload
	}
	return err
}
