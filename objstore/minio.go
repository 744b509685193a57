package objstore

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/sinter-io/sinter/internal/fault"
)

// minioDriver reaches S3 through minio-go. It writes with the single requests of Core, which buffer nothing.
type minioDriver struct {
	bucketSettings
	core *minio.Core
}

func newMinIODriver(settings bucketSettings) (*minioDriver, error) {
	host := "s3.amazonaws.com" // the client puts the region in
	options := &minio.Options{
		Creds:      credentials.New(minioCredentials{settings.credentials}),
		Secure:     true,
		Transport:  settings.transport,
		Region:     settings.region,
		MaxRetries: 1, // attempts, despite the name
	}
	if settings.endpoint != "" {
		endpoint, err := parseEndpoint(settings.endpoint)
		if err != nil {
			return nil, err
		}
		if endpoint.Path != "" {
			return nil, fault.Invalid.Errorf("the minio driver cannot use an endpoint with a path; use the aws driver")
		}
		host, options.Secure, options.BucketLookup = endpoint.Host, endpoint.Scheme == "https", minio.BucketLookupPath
	}
	core, err := minio.NewCore(host, options)
	if err != nil {
		return nil, fault.Invalid.Errorf("the S3 endpoint is not usable: %w", err)
	}
	return &minioDriver{bucketSettings: settings, core: core}, nil
}

// minioCredentials always claims to have expired, which leaves caching and renewal to the AWS chain.
type minioCredentials struct{ source *credentialSource }

func (minioCredentials) IsExpired() bool { return true }

func (c minioCredentials) Retrieve() (credentials.Value, error) {
	return c.RetrieveWithCredContext(nil)
}

func (c minioCredentials) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	// The client shares one retrieval among requests, each of which stops waiting when its own context ends.
	value, err := c.source.Retrieve(context.Background())
	return credentials.Value{
		AccessKeyID:     value.AccessKeyID,
		SecretAccessKey: value.SecretAccessKey,
		SessionToken:    value.SessionToken,
		SignerType:      credentials.SignatureV4,
	}, err
}

func (d *minioDriver) translate(err error) error {
	reply, ok := errors.AsType[minio.ErrorResponse](err)
	if !ok {
		return explainSilence(err)
	}
	r := refusal{status: reply.StatusCode, code: reply.Code, message: reply.Message, region: reply.Region}
	// For a body that is not an S3 error, the client gives the status line as the code and the body's start as the
	// message. That may end in half a secret, which redaction would miss.
	if strings.HasPrefix(r.code, strconv.Itoa(r.status)) {
		r.message = ""
	}
	// The client raises errors with no status when a reply of 200 makes no sense to it.
	if r.status == 0 {
		r.status = http.StatusOK
	}
	return d.explain(r)
}

func (d *minioDriver) createBucket(ctx context.Context) error {
	return d.translate(d.core.MakeBucket(ctx, d.bucket, minio.MakeBucketOptions{Region: d.region}))
}

func (d *minioDriver) put(ctx context.Context, key string, body payload) error {
	_, err := d.core.PutObject(ctx, d.bucket, key, body.open(ctx), body.size, body.md5, "",
		minio.PutObjectOptions{DisableContentSha256: true})
	return d.translate(err)
}

func (d *minioDriver) read(ctx context.Context, key string, want extent) (io.ReadCloser, int64, error) {
	var options minio.GetObjectOptions
	if !want.whole() {
		options.Set("Range", rangeHeader(want))
	}
	body, info, header, err := d.core.GetObject(ctx, d.bucket, key, options)
	if err != nil {
		return nil, 0, d.translate(err)
	}
	if err := checkRange(want, header.Get("Content-Range")); err != nil {
		_ = body.Close()
		return nil, 0, err
	}
	return body, info.Size, nil
}

func (d *minioDriver) stat(ctx context.Context, key string) (head, error) {
	info, err := d.core.StatObject(ctx, d.bucket, key, minio.StatObjectOptions{})
	err = d.translate(err)
	if errors.Is(err, errNoObject) {
		// A reply to HEAD has no body to say what is missing.
		if exists, err := d.core.BucketExists(ctx, d.bucket); err == nil && !exists {
			return head{}, errNoBucket
		}
	}
	if err != nil {
		return head{}, err
	}
	return head{size: info.Size, modified: info.LastModified, mark: info.Metadata.Get("X-Amz-Meta-" + markName)}, nil
}

// list takes a page's worth from the client's iterator, since its call for a single page has no context. The token
// is the last key taken.
func (d *minioDriver) list(ctx context.Context, prefix, after, token string, limit int) (page, error) {
	options := minio.ListObjectsOptions{Prefix: prefix, Recursive: true, StartAfter: max(after, token), MaxKeys: limit, FetchOwner: new(false)}
	var got page
	for object := range d.core.ListObjectsIter(ctx, d.bucket, options) {
		if object.Err != nil {
			return page{}, d.translate(object.Err)
		}
		got.objects = append(got.objects, Info{Key: object.Key, Size: object.Size, Modified: object.LastModified})
		if len(got.objects) == limit {
			got.more, got.next = true, object.Key
			break
		}
	}
	// The iterator ends without an error when its context does.
	return got, ctx.Err()
}

func (d *minioDriver) remove(ctx context.Context, keys []string) ([]keyError, error) {
	objects := func(yield func(minio.ObjectInfo) bool) {
		for _, key := range keys {
			if !yield(minio.ObjectInfo{Key: key}) {
				return
			}
		}
	}
	results, err := d.core.RemoveObjectsWithIter(ctx, d.bucket, objects, minio.RemoveObjectsOptions{})
	if err != nil {
		return nil, d.translate(err)
	}
	outcomes := make(map[string]error, len(keys))
	for result := range results {
		reply, ok := errors.AsType[minio.ErrorResponse](result.Err)
		switch {
		case result.Err == nil || reply.Code == minio.NoSuchKey:
			outcomes[result.ObjectName] = nil
		case ok && reply.StatusCode == 0:
			outcomes[result.ObjectName] = d.explain(keyRefusal(reply.Code, reply.Message))
		default:
			return nil, d.translate(result.Err)
		}
	}
	var failed []keyError
	for _, key := range keys {
		// The client drops some errors, so only a key that the store names as deleted counts as that.
		err, named := outcomes[key]
		if !named {
			err = errors.New("the store did not confirm the delete")
		}
		if err != nil {
			failed = append(failed, keyError{key: key, err: err})
		}
	}
	return failed, nil
}

func (d *minioDriver) begin(ctx context.Context, key, mark string) (string, error) {
	id, err := d.core.NewMultipartUpload(ctx, d.bucket, key, minio.PutObjectOptions{UserMetadata: map[string]string{markName: mark}})
	return id, d.translate(err)
}

func (d *minioDriver) putPiece(ctx context.Context, key, uploadID string, number int, body payload) (string, error) {
	piece, err := d.core.PutObjectPart(ctx, d.bucket, key, uploadID, number, body.open(ctx), body.size,
		minio.PutObjectPartOptions{Md5Base64: body.md5, DisableContentSha256: true})
	return piece.ETag, d.translate(err)
}

func (d *minioDriver) complete(ctx context.Context, key, uploadID string, etags []string) error {
	pieces := make([]minio.CompletePart, len(etags))
	for i, etag := range etags {
		pieces[i] = minio.CompletePart{PartNumber: i + 1, ETag: etag}
	}
	_, err := d.core.CompleteMultipartUpload(ctx, d.bucket, key, uploadID, pieces, minio.PutObjectOptions{})
	return d.translate(err)
}

func (d *minioDriver) abort(ctx context.Context, key, uploadID string) error {
	return d.translate(d.core.AbortMultipartUpload(ctx, d.bucket, key, uploadID))
}
