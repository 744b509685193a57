package objstore

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
)

// driver makes single attempts. Its keys are checked already and include the store's prefix. An error that another
// attempt cannot cure is marked with permanent, or has a class.
type driver interface {
	put(ctx context.Context, key string, body payload) error
	// read returns the bytes of an extent that the object has, and their count, or -1 if that is unknown.
	read(ctx context.Context, key string, want extent) (io.ReadCloser, int64, error)
	stat(ctx context.Context, key string) (head, error)
	// list returns one page of the keys that come after one, which may be empty. The prefix is empty or ends in a slash.
	list(ctx context.Context, prefix, after, token string, limit int) (page, error)
	// remove returns the keys that it could not delete, or an error if the request failed as a whole.
	remove(ctx context.Context, keys []string) ([]keyError, error)
	listUnfinished(ctx context.Context, prefix string, after Unfinished, limit int) (uploadPage, error)
	abort(ctx context.Context, key, uploadID string) error
}

// bucketDriver is a driver for S3.
type bucketDriver interface {
	driver
	createBucket(ctx context.Context) error
	// begin starts a multipart upload, whose object will carry the mark.
	begin(ctx context.Context, key, mark string) (uploadID string, err error)
	// putPiece sends the piece with this number, counted from 1.
	putPiece(ctx context.Context, key, uploadID string, number int, body payload) (etag string, err error)
	complete(ctx context.Context, key, uploadID string, etags []string) error
}

// extent is a range of bytes. The zero extent is a whole object.
type extent struct{ offset, length int64 }

func (e extent) whole() bool { return e.length == 0 }
func (e extent) end() int64  { return e.offset + e.length }

type head struct {
	size     int64
	modified time.Time
	mark     string // names the multipart upload that made the object, if one did
}

type page struct {
	objects []Info
	more    bool
	next    string
}

type keyError struct {
	key string
	err error
}

var (
	errNoObject = fault.NotFound.Errorf("no such object")
	errTooShort = fault.Corrupt.Errorf("the object ends before the bytes asked for, so it was cut short or replaced")
	errNoBucket = permanent(errors.New("the bucket does not exist; create it, or check the store's URL and endpoint"))
	errNoUpload = permanent(errors.New("the store does not know this multipart upload"))
	errBadPiece = permanent(errors.New("the store has lost a piece of the upload; send it again"))
)
