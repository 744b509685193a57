package objstore

import (
	"context"
	"errors"
	"net/url"
	"os"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
)

// maxCopy is the most that S3 copies in one request.
const maxCopy = 5 << 30

// copier is a driver whose store can copy an object without sending it through the client.
type copier interface {
	copy(ctx context.Context, key, fromBucket, fromKey string) error
}

// Copy copies an object of another store, or of this one, to a key. In S3 the store does that by itself, so both must be
// reached with the same endpoint and credentials. It returns [errors.ErrUnsupported] between a directory and S3, and for
// an object of over 5 GiB in S3.
func (s *Store) Copy(ctx context.Context, key string, from *Store, source Info) error {
	if from.Remote() != s.Remote() || s.Remote() && source.Size > maxCopy {
		return errors.ErrUnsupported
	}
	return s.onKey(ctx, "copy", key, func(ctx context.Context) error {
		if err := from.location.checkKey(source.Key); err != nil {
			return err
		}
		if remote, ok := s.driver.(copier); ok {
			return s.retry(ctx, OpPut, key, func() error {
				return remote.copy(ctx, s.location.prefix+key, from.location.bucket, from.location.prefix+source.Key)
			})
		}
		// A link would not do: the source may be changed in place later.
		f, err := os.OpenInRoot(from.location.directory, source.Key)
		if err != nil {
			return err
		}
		defer func() { _ = f.Close() }()
		return s.put(ctx, key, payload{src: f, size: source.Size})
	})
}

func (d *awsDriver) copy(ctx context.Context, key, fromBucket, fromKey string) error {
	source := strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(fromBucket + "/" + fromKey))
	_, err := d.client.CopyObject(ctx, &s3.CopyObjectInput{Bucket: &d.bucket, Key: &key, CopySource: &source})
	return d.translate(err)
}

func (d *minioDriver) copy(ctx context.Context, key, fromBucket, fromKey string) error {
	_, err := d.core.CopyObject(ctx, fromBucket, fromKey, d.bucket, key, nil, minio.CopySrcOptions{}, minio.PutObjectOptions{})
	return d.translate(err)
}
