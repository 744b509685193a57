// Package objstore keeps objects in a directory or in an S3 bucket.
//
// A [Store] behaves the same over its three drivers: a directory, aws-sdk-go-v2 and minio-go. It checks keys, retries
// with backoff, gives up on stalled connections, and adds a span for each call that is made within a trace.
//
// A key is a path of names joined by "/", below the store's prefix or folder. A write that returns an error may still
// have happened, or may yet happen, so write different bytes under different keys.
package objstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"golang.org/x/time/rate"

	"github.com/sinter-io/sinter/internal/fault"
)

// ErrNotFound matches, with [errors.Is], the error for a key that has no object. A missing bucket does not match it.
var ErrNotFound error = fault.NotFound

// Config says where a store is and how to reach it.
type Config struct {
	// URL is file://DIR or s3://BUCKET/PREFIX. It is taken literally, without percent-decoding. Trailing slashes do
	// not matter.
	URL string
	// Endpoint is the http or https address of an S3 service other than Amazon's. It implies path style.
	Endpoint string
	// Driver is the S3 client: "aws" (the default) or "minio".
	Driver string
	// CreateBucket creates the bucket if it is missing. A missing directory is always created.
	CreateBucket bool
	// UploadBandwidth is the bytes a second that all of the store's Uploads share. Zero is no limit.
	UploadBandwidth int64
	// Intercept, if set, is a seam for faults. It runs around each driver call, inside the retries, and may run
	// concurrently. An error of its own counts as a passing failure and is retried, unless it is of a class that
	// another try cannot change, such as ErrNotFound. For OpList the key is the folder, and for OpDelete it is the
	// first key of the batch.
	Intercept func(ctx context.Context, op Op, key string, call func() error) error
	// Observe, if set, is told of each driver call once it has ended, retries included, and may run concurrently. Bytes
	// are those of the object that it sent or received, and zero if it failed.
	Observe func(ctx context.Context, op Op, bytes int64, took time.Duration, err error)
}

// Info describes an object.
type Info struct {
	Key      string
	Size     int64
	Modified time.Time
}

// Store is a bucket and prefix, or a directory. It is safe for concurrent use.
type Store struct {
	location  location
	driver    driver
	intercept func(ctx context.Context, op Op, key string, call func() error) error
	observe   func(ctx context.Context, op Op, bytes int64, took time.Duration, err error)
	guard     func(ctx context.Context, deletes bool) error
	bandwidth *rate.Limiter // nil for no limit
	tuning    tuning
}

// tuning holds the bounds that tests shrink.
type tuning struct {
	attempts    int
	firstWait   time.Duration
	longestWait time.Duration
	patience    time.Duration // no attempt starts once a call has been failing for this long
	stall       time.Duration // a connection on which nothing moves for this long is given up
	pieceSize   int64
	listPage    int
}

var defaultTuning = tuning{
	attempts:    8,
	firstWait:   100 * time.Millisecond,
	longestWait: 5 * time.Second,
	patience:    time.Minute,
	stall:       30 * time.Second,
	pieceSize:   32 << 20,
	listPage:    1000,
}

// Open checks that the store can be reached and listed. S3 credentials and the region come from the usual AWS
// variables, files and roles.
func Open(ctx context.Context, config Config) (*Store, error) {
	return open(ctx, config, defaultTuning)
}

func open(ctx context.Context, config Config, tuning tuning) (*Store, error) {
	location, err := parseLocation(config.URL)
	if err != nil {
		return nil, err
	}
	if err := config.check(location); err != nil {
		return nil, err
	}
	s := &Store{location: location, bandwidth: newBandwidth(config.UploadBandwidth), tuning: tuning}
	if s.Remote() {
		err = s.openBucket(ctx, config)
	} else {
		s.driver, err = openDirectory(location.directory)
	}
	if err != nil {
		return nil, err
	}
	s.intercept, s.observe = config.Intercept, config.Observe
	return s, nil
}

// URL returns the address by which other readers find a key. URL("") is the one spelling of the store itself.
func (s *Store) URL(key string) string { return s.location.url(key) }

// Remote reports whether the store is a bucket rather than a directory.
func (s *Store) Remote() bool { return s.location.bucket != "" }

// Put writes an object in one request. Readers see all of it or none of it, and on success it is durable.
func (s *Store) Put(ctx context.Context, key string, data []byte) error {
	return s.onKey(ctx, "put", key, func(ctx context.Context) error {
		setBytes(ctx, int64(len(data)))
		return s.put(ctx, key, payload{src: bytes.NewReader(data), size: int64(len(data))})
	})
}

func (s *Store) put(ctx context.Context, key string, body payload) error {
	if s.Remote() {
		if err := body.hash(); err != nil {
			return err
		}
	}
	return s.transfer(ctx, OpPut, key, &body.size, func() error { return s.driver.put(ctx, s.location.prefix+key, body) })
}

// Get returns a whole object.
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	// The stated length is trusted only this far before bytes arrive.
	const largestGuess = 64 << 20
	var data bytes.Buffer
	err := s.onKey(ctx, "get", key, func(ctx context.Context) error {
		var size int64
		defer func() { setBytes(ctx, size) }()
		return s.transfer(ctx, OpGet, key, &size, func() error {
			body, length, err := s.driver.read(ctx, s.location.prefix+key, extent{})
			if err != nil {
				return err
			}
			defer func() { _ = body.Close() }()
			data.Reset()
			data.Grow(int(min(max(length, 0), largestGuess)) + bytes.MinRead)
			size, err = data.ReadFrom(body)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return data.Bytes(), nil
}

// ReadAt fills p from an object, starting at off. An object that ends too soon is reported as corrupt.
func (s *Store) ReadAt(ctx context.Context, key string, p []byte, off int64) error {
	want := extent{offset: off, length: int64(len(p))}
	return s.onKey(ctx, "read", key, func(ctx context.Context) error {
		if want.offset < 0 || want.end() < 0 {
			return fault.Invalid.Errorf("offset %d is out of range", off)
		}
		if want.length == 0 {
			return nil
		}
		setBytes(ctx, want.length)
		return s.transfer(ctx, OpRead, key, &want.length, func() error {
			body, length, err := s.driver.read(ctx, s.location.prefix+key, want)
			if err != nil {
				return err
			}
			defer func() { _ = body.Close() }()
			if length >= 0 && length < want.length {
				return errTooShort
			}
			_, err = io.ReadFull(body, p)
			return err
		})
	}, attribute.Int64("sinter.offset", off))
}

// Stat describes an object.
func (s *Store) Stat(ctx context.Context, key string) (Info, error) {
	var found head
	err := s.onKey(ctx, "stat", key, func(ctx context.Context) (err error) {
		found, err = s.stat(ctx, key)
		return err
	})
	if err != nil {
		return Info{}, err
	}
	return Info{Key: key, Size: found.size, Modified: found.modified}, nil
}

func (s *Store) stat(ctx context.Context, key string) (found head, err error) {
	err = s.retry(ctx, OpStat, key, func() (err error) {
		found, err = s.driver.stat(ctx, s.location.prefix+key)
		return err
	})
	return found, err
}

// List yields every object at any depth below a folder, in the byte order of their keys. The folder "a/b" does not
// hold "a/bc", and "" holds everything. An error is the last thing yielded. Objects may be deleted along the way.
func (s *Store) List(ctx context.Context, folder string) iter.Seq2[Info, error] {
	return s.listFrom(ctx, folder, "", s.tuning.listPage)
}

// ListAfter is like [Store.List] for the objects whose keys come after a given one. It is for a caller that expects few
// of them, so its first request asks for few.
func (s *Store) ListAfter(ctx context.Context, folder, after string) iter.Seq2[Info, error] {
	const few = 8
	return s.listFrom(ctx, folder, after, min(few, s.tuning.listPage))
}

func (s *Store) listFrom(ctx context.Context, folder, after string, firstPage int) iter.Seq2[Info, error] {
	folder = strings.TrimSuffix(folder, "/")
	return func(yield func(Info, error) bool) {
		err := s.traced(ctx, "list", folder, func(ctx context.Context) error {
			return s.list(ctx, folder, after, firstPage, func(info Info) bool { return yield(info, nil) })
		})
		if err != nil {
			yield(Info{}, err)
		}
	}
}

func (s *Store) list(ctx context.Context, folder, after string, limit int, visit func(Info) bool) error {
	prefix, err := s.location.folderPrefix(folder)
	if err != nil {
		return err
	}
	if after != "" {
		after = s.location.prefix + after
	}
	for token := ""; ; limit = s.tuning.listPage {
		var got page
		err := s.retry(ctx, OpList, folder, func() (err error) {
			got, err = s.driver.list(ctx, prefix, after, token, limit)
			return err
		})
		if err != nil {
			return err
		}
		for _, info := range got.objects {
			if !strings.HasPrefix(info.Key, prefix) {
				return fmt.Errorf("the store listed %q, which is outside the folder", info.Key)
			}
			// Consoles make empty objects named like folders.
			if strings.HasSuffix(info.Key, "/") {
				continue
			}
			info.Key = info.Key[len(s.location.prefix):]
			if !visit(info) {
				return nil
			}
		}
		// A short or empty page says nothing about what follows.
		if !got.more {
			return nil
		}
		if got.next == "" || got.next == token {
			return errors.New("the store says that the list goes on, but not where")
		}
		token = got.next
	}
}
