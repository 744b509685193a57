//go:build simulation

package objstore

import (
	"bytes"
	"context"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// SimulatedBucket is a bucket in memory. It has no lock, since the simulation runs one goroutine at a time.
type SimulatedBucket struct {
	PieceSize int64
	ListPage  int
	Now       func() time.Time
	// Links carry the calls made through each endpoint. One runs effect at most once, and perhaps after it has failed.
	Links map[string]func(ctx context.Context, what string, effect func()) error
	// Changed is told of each object that has been written or deleted.
	Changed func(key string, deleted bool)

	objects map[string]simulatedObject
	uploads map[string]*simulatedUpload
	begun   int
}

type simulatedObject struct {
	head
	data []byte
}

type simulatedUpload struct {
	key, mark string
	began     time.Time
	pieces    map[int][]byte
}

// Install makes this the bucket behind every s3:// URL.
func (b *SimulatedBucket) Install() {
	b.objects, b.uploads = map[string]simulatedObject{}, map[string]*simulatedUpload{}
	standIn = func(s *Store, config Config) bucketDriver {
		s.tuning.pieceSize, s.tuning.listPage = b.PieceSize, b.ListPage
		return simulatedDriver{b, b.Links[config.Endpoint]}
	}
}

// Object returns the bytes of an object.
func (b *SimulatedBucket) Object(key string) ([]byte, bool) {
	o, ok := b.objects[key]
	return o.data, ok
}

// Keys lists the objects in order.
func (b *SimulatedBucket) Keys() []string { return slices.Sorted(maps.Keys(b.objects)) }

// Unfinished lists the keys of the multipart uploads that are neither complete nor aborted.
func (b *SimulatedBucket) Unfinished() (keys []string) {
	for _, u := range b.uploads {
		keys = append(keys, u.key)
	}
	return keys
}

func (b *SimulatedBucket) store(key, mark string, data []byte) {
	b.objects[key] = simulatedObject{head{size: int64(len(data)), modified: b.Now(), mark: mark}, data}
	b.Changed(key, false)
}

type simulatedDriver struct {
	*SimulatedBucket
	link func(ctx context.Context, what string, effect func()) error
}

func carry[T any](ctx context.Context, d simulatedDriver, op Op, key string, call func() (T, error)) (none T, err error) {
	var result T
	var refusal error
	if err := d.link(ctx, string(op)+" "+key, func() { result, refusal = call() }); err != nil {
		return none, err
	}
	return result, refusal
}

// send reads a body before the call is made, as a connection would.
func (d simulatedDriver) send(ctx context.Context, op Op, key string, body payload, call func([]byte) (string, error)) (string, error) {
	var data bytes.Buffer
	if _, err := body.copyTo(&data, body.open(ctx)); err != nil {
		return "", err
	}
	count(ctx, body.size, 1)
	return carry(ctx, d, op, key, func() (string, error) { return call(data.Bytes()) })
}

func (d simulatedDriver) createBucket(context.Context) error { return nil }

func (d simulatedDriver) put(ctx context.Context, key string, body payload) error {
	_, err := d.send(ctx, OpPut, key, body, func(data []byte) (string, error) {
		d.store(key, "", data)
		return "", nil
	})
	return err
}

func (d simulatedDriver) copy(ctx context.Context, key, _, fromKey string) error {
	_, err := carry(ctx, d, OpPut, key, func() (struct{}, error) {
		o, ok := d.objects[fromKey]
		if !ok {
			return struct{}{}, errNoObject
		}
		d.store(key, "", o.data)
		return struct{}{}, nil
	})
	return err
}

func (d simulatedDriver) find(ctx context.Context, op Op, key string) (simulatedObject, error) {
	return carry(ctx, d, op, key, func() (simulatedObject, error) {
		o, ok := d.objects[key]
		if !ok {
			return o, errNoObject
		}
		return o, nil
	})
}

func (d simulatedDriver) read(ctx context.Context, key string, want extent) (io.ReadCloser, int64, error) {
	o, err := d.find(ctx, OpRead, key)
	if !want.whole() {
		o.data = o.data[min(want.offset, o.size):min(want.end(), o.size)]
	}
	return io.NopCloser(bytes.NewReader(o.data)), int64(len(o.data)), err
}

func (d simulatedDriver) stat(ctx context.Context, key string) (head, error) {
	o, err := d.find(ctx, OpStat, key)
	return o.head, err
}

func (d simulatedDriver) list(ctx context.Context, prefix, after, token string, limit int) (page, error) {
	return carry(ctx, d, OpList, prefix, func() (got page, _ error) {
		for _, key := range d.Keys() {
			if o := d.objects[key]; strings.HasPrefix(key, prefix) && key > max(after, token) && !got.more {
				got.objects = append(got.objects, Info{Key: key, Size: o.size, Modified: o.modified})
				got.more, got.next = len(got.objects) == limit, key
			}
		}
		return got, nil
	})
}

func (d simulatedDriver) remove(ctx context.Context, keys []string) ([]keyError, error) {
	keys = slices.Clone(keys)
	return carry(ctx, d, OpDelete, strings.Join(keys, " "), func() ([]keyError, error) {
		for _, key := range keys {
			delete(d.objects, key)
			d.Changed(key, true)
		}
		return nil, nil
	})
}

func (d simulatedDriver) begin(ctx context.Context, key, mark string) (string, error) {
	return carry(ctx, d, OpBegin, key, func() (string, error) {
		d.begun++
		d.uploads[strconv.Itoa(d.begun)] = &simulatedUpload{key, mark, d.Now(), map[int][]byte{}}
		return strconv.Itoa(d.begun), nil
	})
}

func (d simulatedDriver) putPiece(ctx context.Context, key, uploadID string, number int, body payload) (string, error) {
	return d.send(ctx, OpPiece, key, body, func(data []byte) (string, error) {
		if d.uploads[uploadID] == nil {
			return "", errNoUpload
		}
		d.uploads[uploadID].pieces[number] = data
		return body.md5, nil
	})
}

func (d simulatedDriver) listUnfinished(ctx context.Context, prefix string, _ Unfinished, _ int) (uploadPage, error) {
	return carry(ctx, d, OpList, "uploads below "+prefix, func() (got uploadPage, _ error) {
		for id, u := range d.uploads {
			got.uploads = append(got.uploads, Unfinished{Key: u.key, Began: u.began, id: id})
		}
		return got, nil
	})
}

// end takes an upload off the list.
func (d simulatedDriver) end(ctx context.Context, op Op, key, uploadID string, then func(*simulatedUpload)) error {
	_, err := carry(ctx, d, op, key, func() (struct{}, error) {
		u := d.uploads[uploadID]
		if u == nil {
			return struct{}{}, errNoUpload
		}
		delete(d.uploads, uploadID)
		then(u)
		return struct{}{}, nil
	})
	return err
}

func (d simulatedDriver) complete(ctx context.Context, key, uploadID string, etags []string) error {
	pieces := len(etags)
	return d.end(ctx, OpComplete, key, uploadID, func(u *simulatedUpload) {
		var data []byte
		for i := range pieces {
			data = append(data, u.pieces[i+1]...)
		}
		d.store(key, u.mark, data)
	})
}

func (d simulatedDriver) abort(ctx context.Context, key, uploadID string) error {
	return d.end(ctx, OpAbort, key, uploadID, func(*simulatedUpload) {})
}
