package objstore

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// awsDriver reaches S3 through aws-sdk-go-v2.
type awsDriver struct {
	bucketSettings
	client *s3.Client
}

func newAWSDriver(settings bucketSettings, shared aws.Config) *awsDriver {
	client := s3.NewFromConfig(shared, func(o *s3.Options) {
		o.Region = settings.region
		o.Credentials = settings.credentials
		o.HTTPClient = &http.Client{
			Transport:     settings.transport,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
		if settings.endpoint != "" {
			o.BaseEndpoint = &settings.endpoint
		}
		o.UsePathStyle = o.BaseEndpoint != nil
		// The SDK's retryer would multiply the store's attempts, and its token bucket runs dry in an outage.
		o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
		// Trailing checksums break several stores. Content-MD5 works on all.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		// "Expect: 100-continue" costs a round trip on each write.
		o.ContinueHeaderThresholdBytes = -1
	})
	return &awsDriver{bucketSettings: settings, client: client}
}

// unsignedBody spares a second hash: the signature covers Content-MD5, which covers the body.
var unsignedBody = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

// md5ForCRC replaces the CRC32 that the SDK puts on DeleteObjects with the Content-MD5 that COS and older MinIO need.
var md5ForCRC = s3.WithAPIOptions(func(stack *middleware.Stack) error {
	if _, err := stack.Initialize.Remove("AWSChecksum:SetupInputContext"); err != nil {
		return err
	}
	if _, err := stack.Finalize.Remove("AWSChecksum:ComputeInputPayloadChecksum"); err != nil {
		return err
	}
	return smithyhttp.AddContentChecksumMiddleware(stack)
})

func awsStatus(err error) int {
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && reply.Response != nil && reply.Response.Response != nil {
		return reply.HTTPStatusCode()
	}
	return 0
}

func (d *awsDriver) translate(err error) error {
	if err == nil {
		return nil
	}
	r := refusal{status: awsStatus(err)}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		r.code, r.message = api.ErrorCode(), api.ErrorMessage()
	}
	if r.status == 0 || (r.code == "" && r.status < http.StatusMultipleChoices) {
		if unsent, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
			err = unsent.Err
		}
		return explainSilence(err)
	}
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		r.region = reply.Response.Header.Get("X-Amz-Bucket-Region")
	}
	return d.explain(r)
}

func (d *awsDriver) createBucket(ctx context.Context) error {
	input := &s3.CreateBucketInput{Bucket: &d.bucket}
	if d.region != defaultRegion {
		input.CreateBucketConfiguration = &types.CreateBucketConfiguration{
			LocationConstraint: types.BucketLocationConstraint(d.region),
		}
	}
	_, err := d.client.CreateBucket(ctx, input)
	return d.translate(err)
}

func (d *awsDriver) put(ctx context.Context, key string, body payload) error {
	_, err := d.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &d.bucket, Key: &key, Body: body.open(ctx), ContentLength: &body.size, ContentMD5: &body.md5,
	}, unsignedBody)
	return d.translate(err)
}

func (d *awsDriver) read(ctx context.Context, key string, want extent) (io.ReadCloser, int64, error) {
	input := &s3.GetObjectInput{Bucket: &d.bucket, Key: &key}
	if !want.whole() {
		input.Range = new(rangeHeader(want))
	}
	out, err := d.client.GetObject(ctx, input)
	if err != nil {
		return nil, 0, d.translate(err)
	}
	if err := checkRange(want, aws.ToString(out.ContentRange)); err != nil {
		_ = out.Body.Close()
		return nil, 0, err
	}
	if out.ContentLength == nil {
		return out.Body, -1, nil
	}
	return out.Body, *out.ContentLength, nil
}

func (d *awsDriver) stat(ctx context.Context, key string) (head, error) {
	out, err := d.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &d.bucket, Key: &key})
	if awsStatus(err) == http.StatusNotFound {
		// A reply to HEAD has no body to say what is missing.
		_, err := d.client.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: &d.bucket})
		if awsStatus(err) == http.StatusNotFound {
			return head{}, errNoBucket
		}
		return head{}, errNoObject
	}
	if err != nil {
		return head{}, d.translate(err)
	}
	return head{size: aws.ToInt64(out.ContentLength), modified: aws.ToTime(out.LastModified), mark: out.Metadata[markName]}, nil
}

func (d *awsDriver) list(ctx context.Context, prefix, after, token string, limit int) (page, error) {
	input := &s3.ListObjectsV2Input{
		Bucket: &d.bucket, Prefix: &prefix, MaxKeys: new(int32(limit)), EncodingType: types.EncodingTypeUrl,
	}
	if token != "" {
		input.ContinuationToken = &token
	} else if after != "" {
		input.StartAfter = &after
	}
	out, err := d.client.ListObjectsV2(ctx, input)
	if awsStatus(err) == http.StatusNotFound {
		return page{}, errNoBucket
	}
	if err != nil {
		return page{}, d.translate(err)
	}
	got := page{more: aws.ToBool(out.IsTruncated), next: aws.ToString(out.NextContinuationToken)}
	for _, object := range out.Contents {
		key := aws.ToString(object.Key)
		if out.EncodingType == types.EncodingTypeUrl {
			if key, err = url.QueryUnescape(key); err != nil {
				return page{}, err
			}
		}
		got.objects = append(got.objects, Info{Key: key, Size: aws.ToInt64(object.Size), Modified: aws.ToTime(object.LastModified)})
	}
	return got, nil
}

func (d *awsDriver) remove(ctx context.Context, keys []string) ([]keyError, error) {
	objects := make([]types.ObjectIdentifier, len(keys))
	for i := range keys {
		objects[i].Key = &keys[i]
	}
	out, err := d.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{
		Bucket: &d.bucket, Delete: &types.Delete{Objects: objects, Quiet: new(true)},
	}, md5ForCRC)
	if err != nil {
		return nil, d.translate(err)
	}
	var failed []keyError
	for _, failure := range out.Errors {
		r := keyRefusal(aws.ToString(failure.Code), aws.ToString(failure.Message))
		failed = append(failed, keyError{key: aws.ToString(failure.Key), err: d.explain(r)})
	}
	return failed, nil
}

func (d *awsDriver) begin(ctx context.Context, key, mark string) (string, error) {
	out, err := d.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
		Bucket: &d.bucket, Key: &key, Metadata: map[string]string{markName: mark},
	})
	if err != nil {
		return "", d.translate(err)
	}
	return aws.ToString(out.UploadId), nil
}

func (d *awsDriver) putPiece(ctx context.Context, key, uploadID string, number int, body payload) (string, error) {
	out, err := d.client.UploadPart(ctx, &s3.UploadPartInput{
		Bucket: &d.bucket, Key: &key, UploadId: &uploadID, PartNumber: new(int32(number)),
		Body: body.open(ctx), ContentLength: &body.size, ContentMD5: &body.md5,
	}, unsignedBody)
	if err != nil {
		return "", d.translate(err)
	}
	return aws.ToString(out.ETag), nil
}

func (d *awsDriver) complete(ctx context.Context, key, uploadID string, etags []string) error {
	pieces := make([]types.CompletedPart, len(etags))
	for i := range etags {
		pieces[i] = types.CompletedPart{PartNumber: new(int32(i + 1)), ETag: &etags[i]}
	}
	out, err := d.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: &d.bucket, Key: &key, UploadId: &uploadID, MultipartUpload: &types.CompletedMultipartUpload{Parts: pieces},
	})
	// S3 sends 200 and then blanks while it works, so a reply that ends there proves nothing.
	if err == nil && out.ETag == nil {
		return errors.New("the reply to the completion has no result")
	}
	return d.translate(err)
}

func (d *awsDriver) abort(ctx context.Context, key, uploadID string) error {
	_, err := d.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: &d.bucket, Key: &key, UploadId: &uploadID})
	return d.translate(err)
}
