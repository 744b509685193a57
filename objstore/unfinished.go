package objstore

import (
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/sinter-io/sinter/internal/fault"
)

// Unfinished is a write that takes up room but has not become an object.
type Unfinished struct {
	// Key is that of a multipart upload, which may still be under way. It is empty for a directory's temporary file,
	// whose writer is known to have gone.
	Key   string
	Began time.Time

	id string
}

// ListUnfinished returns the multipart uploads below a folder. For a directory it returns the abandoned temporary files
// of all folders.
//
// MinIO lists only the uploads that the node which answers has begun since it started. It expires the rest by itself.
func (s *Store) ListUnfinished(ctx context.Context, folder string) (found []Unfinished, err error) {
	folder = strings.TrimSuffix(folder, "/")
	err = s.traced(ctx, "list-unfinished", folder, func(ctx context.Context) error {
		prefix, err := s.location.folderPrefix(folder)
		for after := (Unfinished{}); err == nil; {
			var got uploadPage
			err = s.retry(ctx, OpList, folder, func() (err error) {
				got, err = s.driver.listUnfinished(ctx, prefix, after, s.tuning.listPage)
				return err
			})
			for _, u := range got.uploads {
				if u.Key == "" && !s.Remote() || strings.HasPrefix(u.Key, prefix) {
					u.Key = strings.TrimPrefix(u.Key, s.location.prefix)
					found = append(found, u)
				}
			}
			if err != nil || !got.more {
				break
			}
			if got.next == after {
				return errors.New("the store says that the list goes on, but not where")
			}
			after = got.next
		}
		return err
	})
	return found, err
}

// Abort frees what an unfinished write holds. One that has ended is no error, and no object is ever deleted.
func (s *Store) Abort(ctx context.Context, u Unfinished) error {
	if u.id == "" {
		return fault.Invalid.Errorf("only what ListUnfinished has returned can be aborted")
	}
	return s.traced(ctx, "abort", u.Key, func(ctx context.Context) error {
		err := s.retry(ctx, OpAbort, u.Key, func() error { return s.driver.abort(ctx, s.location.prefix+u.Key, u.id) })
		if errors.Is(err, errNoUpload) {
			return nil
		}
		return err
	})
}

// uploadPage has keys with the store's prefix, and perhaps some from outside the folder.
type uploadPage struct {
	uploads []Unfinished
	more    bool
	next    Unfinished
}

// uploadPrefix is what to ask for. MinIO takes a prefix for a whole key, and lists everything only if there is none.
func (b bucketSettings) uploadPrefix(prefix string) string {
	if b.endpoint != "" {
		return ""
	}
	return prefix
}

func (d *awsDriver) listUnfinished(ctx context.Context, prefix string, after Unfinished, limit int) (uploadPage, error) {
	input := &s3.ListMultipartUploadsInput{
		Bucket: &d.bucket, Prefix: new(d.uploadPrefix(prefix)), MaxUploads: new(int32(limit)), EncodingType: types.EncodingTypeUrl,
	}
	if after.Key != "" {
		input.KeyMarker, input.UploadIdMarker = &after.Key, &after.id
	}
	out, err := d.client.ListMultipartUploads(ctx, input)
	if err != nil {
		return uploadPage{}, d.translate(err)
	}
	decode := func(text *string) string {
		if out.EncodingType != types.EncodingTypeUrl {
			return aws.ToString(text)
		}
		key, failed := url.QueryUnescape(aws.ToString(text))
		err = errors.Join(err, failed)
		return key
	}
	got := uploadPage{more: aws.ToBool(out.IsTruncated), next: Unfinished{Key: decode(out.NextKeyMarker), id: aws.ToString(out.NextUploadIdMarker)}}
	for _, u := range out.Uploads {
		got.uploads = append(got.uploads, Unfinished{Key: decode(u.Key), Began: aws.ToTime(u.Initiated), id: aws.ToString(u.UploadId)})
	}
	return got, err
}

func (d *minioDriver) listUnfinished(ctx context.Context, prefix string, after Unfinished, limit int) (uploadPage, error) {
	out, err := d.core.ListMultipartUploads(ctx, d.bucket, d.uploadPrefix(prefix), after.Key, after.id, "", limit)
	if err != nil {
		return uploadPage{}, d.translate(err)
	}
	got := uploadPage{more: out.IsTruncated, next: Unfinished{Key: out.NextKeyMarker, id: out.NextUploadIDMarker}}
	for _, u := range out.Uploads {
		got.uploads = append(got.uploads, Unfinished{Key: u.Key, Began: u.Initiated, id: u.UploadID})
	}
	return got, nil
}

// lockStaged says that a temporary file is in use, until it is closed or its process ends. It reports false if another
// has said so. Where locks do not work every file counts as in use, and goes by its age when a store is opened.
func lockStaged(file *os.File) bool {
	return syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil
}

func (d *directory) listUnfinished(context.Context, string, Unfinished, int) (got uploadPage, err error) {
	err = d.within(func(root *os.Root) error {
		staged, err := fs.ReadDir(root.FS(), stagingFolder)
		if absent(err) {
			return nil
		}
		for _, entry := range staged {
			file, err := root.OpenFile(path.Join(stagingFolder, entry.Name()), os.O_RDONLY|syscall.O_NONBLOCK, 0)
			if err != nil {
				continue // it has been published
			}
			if found, err := describeFile(file.Stat()); err == nil && lockStaged(file) {
				got.uploads = append(got.uploads, Unfinished{Began: found.modified, id: entry.Name()})
			}
			_ = file.Close()
		}
		return err
	})
	return got, err
}

func (d *directory) abort(_ context.Context, _, name string) error {
	return d.within(func(root *os.Root) error {
		if err := root.Remove(stagingFolder + "/" + name); !absent(err) {
			return err
		}
		return nil
	})
}
