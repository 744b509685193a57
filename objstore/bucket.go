package objstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/smithy-go/logging"
)

const (
	defaultRegion = "us-east-1"
	// markName is the item of an object's metadata that holds its upload's mark.
	markName = "sinter-upload"
)

// bucketSettings is what the two S3 drivers share, so that the choice of driver changes nothing else.
type bucketSettings struct {
	bucket      string
	endpoint    string // empty for Amazon's
	region      string
	credentials *credentialSource
	transport   http.RoundTripper
}

// standIn takes the place of the S3 drivers. Only a build for the simulation sets it.
var standIn func(*Store, Config) bucketDriver

func (s *Store) openBucket(ctx context.Context, config Config) error {
	if standIn != nil {
		s.driver = standIn(s, config)
		return nil
	}
	return s.traced(ctx, "open", "", func(ctx context.Context) error {
		timed := awshttp.NewBuildableClient().WithTimeout(defaultTuning.stall)
		shared, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithHTTPClient(timed), awsconfig.WithLogger(logging.Nop{}))
		if err != nil {
			return fmt.Errorf("read the AWS configuration: %w", err)
		}
		// Loading adds AWS_CA_BUNDLE to the client.
		if loaded, ok := shared.HTTPClient.(*awshttp.BuildableClient); ok {
			timed = loaded
		}
		settings := bucketSettings{
			bucket:      s.location.bucket,
			endpoint:    cmp.Or(config.Endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), aws.ToString(shared.BaseEndpoint)),
			region:      cmp.Or(shared.Region, defaultRegion),
			credentials: &credentialSource{provider: shared.Credentials},
			transport:   newTransport(timed.GetTransport(), s.tuning.stall),
		}
		if settings.endpoint != "" {
			endpoint, err := parseEndpoint(settings.endpoint)
			if err != nil {
				return err
			}
			settings.endpoint = endpoint.String()
		}
		if _, err := settings.credentials.Retrieve(ctx); err != nil {
			return err
		}
		var bucket bucketDriver
		if config.Driver == "minio" {
			if bucket, err = newMinIODriver(settings); err != nil {
				return err
			}
		} else {
			bucket = newAWSDriver(settings, shared)
		}
		s.driver = bucket
		return s.probe(ctx, bucket, config.CreateBucket)
	})
}

// probe lists below the prefix, which a policy that is limited to the prefix allows and HeadBucket does not.
func (s *Store) probe(ctx context.Context, bucket bucketDriver, create bool) error {
	return s.retry(ctx, OpList, "", func() error {
		_, err := bucket.list(ctx, s.location.prefix, "", "", 1)
		if !create || !errors.Is(err, errNoBucket) {
			return err
		}
		if err := bucket.createBucket(ctx); !errors.Is(err, errOwnBucket) {
			return err
		}
		return nil
	})
}

// credentialSource gives both drivers the credentials of the AWS chain, and keeps them out of errors.
type credentialSource struct {
	provider aws.CredentialsProvider
	latest   atomic.Pointer[aws.Credentials]
}

func (c *credentialSource) Retrieve(ctx context.Context) (aws.Credentials, error) {
	value, err := c.provider.Retrieve(ctx)
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		// That error quotes what the process printed.
		return value, errors.New("the profile's credential_process failed or printed no valid credentials; run it to see why")
	}
	if err != nil {
		return value, fmt.Errorf("found no AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "+
			"or AWS_PROFILE, or run under a role: %w", err)
	}
	c.latest.Store(&value)
	return value, nil
}

// redact is for text from a server, since some repeat the request in their errors.
func (c *credentialSource) redact(text string) string {
	if value := c.latest.Load(); value != nil {
		for _, secret := range []string{value.SessionToken, value.SecretAccessKey} {
			if secret != "" {
				text = strings.ReplaceAll(text, secret, "[redacted]")
			}
		}
	}
	return text
}

// rangeHeader spells an extent for HTTP, where the last byte is included.
func rangeHeader(e extent) string { return fmt.Sprintf("bytes=%d-%d", e.offset, e.end()-1) }

// checkRange catches a server or proxy that ignored the range, whose bytes would pass for the ones asked for.
func checkRange(want extent, contentRange string) error {
	if want.offset == 0 && contentRange == "" {
		return nil
	}
	if !strings.HasPrefix(contentRange, fmt.Sprintf("bytes %d-", want.offset)) {
		return permanent(errors.New("the store ignored the range of a read; check any proxy in front of it"))
	}
	return nil
}
