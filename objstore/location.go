package objstore

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sinter-io/sinter/internal/fault"
)

const (
	maxKeyLength  = 1024 // of S3, prefix included
	maxNameLength = 255  // of file systems, and so of MinIO
)

var bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{1,253}[A-Za-z0-9]$`)

// location is a parsed store URL: a directory, or a bucket and prefix.
type location struct {
	directory string // absolute
	bucket    string
	prefix    string // empty, or ends in a slash
}

// parseLocation never repeats a URL that it cannot read, since people put passwords in URLs.
func parseLocation(address string) (location, error) {
	scheme, rest, _ := strings.Cut(address, "://")
	switch {
	case scheme == "file" && rest != "":
		directory, err := filepath.Abs(filepath.FromSlash(rest))
		if err != nil {
			return location{}, fmt.Errorf("find the store's directory: %w", err)
		}
		return location{directory: directory}, nil
	case scheme == "s3":
		bucket, prefix, _ := strings.Cut(strings.TrimRight(rest, "/"), "/")
		if !bucketName.MatchString(bucket) {
			return location{}, fault.Invalid.Errorf("the store's URL has no valid bucket name; " +
				"write s3://BUCKET/PREFIX, and give credentials in the AWS variables or files")
		}
		if prefix != "" {
			if err := checkPath(prefix, maxKeyLength); err != nil {
				return location{}, fault.Invalid.Errorf("the store's prefix %w", err)
			}
			prefix += "/"
		}
		return location{bucket: bucket, prefix: prefix}, nil
	}
	return location{}, fault.Invalid.Errorf("the store's URL must be file://DIR or s3://BUCKET/PREFIX")
}

func (l location) url(key string) string {
	root := "file://" + filepath.ToSlash(l.directory)
	if l.bucket != "" {
		root = strings.TrimSuffix("s3://"+l.bucket+"/"+l.prefix, "/")
	}
	if key == "" {
		return root
	}
	return strings.TrimSuffix(root, "/") + "/" + key
}

// folderPrefix returns what the full keys below a folder begin with.
func (l location) folderPrefix(folder string) (string, error) {
	if folder == "" {
		return l.prefix, nil
	}
	return l.prefix + folder + "/", l.checkKey(folder)
}

// checkKey holds every driver to the same rules, so that a store can be copied from one kind to another.
func (l location) checkKey(key string) error {
	if err := checkPath(key, maxKeyLength-len(l.prefix)); err != nil {
		return fault.Invalid.Errorf("the key %w", err)
	}
	// Some file systems ignore case.
	if first, _, _ := strings.Cut(key, "/"); strings.EqualFold(first, stagingFolder) {
		return fault.Invalid.Errorf("the name %s is reserved", stagingFolder)
	}
	return nil
}

func checkPath(path string, limit int) error {
	switch {
	case len(path) > limit:
		return fmt.Errorf("is longer than %d bytes", limit)
	case !utf8.ValidString(path):
		return errors.New("is not UTF-8")
	case strings.ContainsFunc(path, forbidden):
		return errors.New("has a backslash or a control character")
	}
	for name := range strings.SplitSeq(path, "/") {
		if name == "" || name == "." || name == ".." {
			return errors.New(`has an empty name, "." or ".." in it`)
		}
		if len(name) > maxNameLength {
			return fmt.Errorf("has a name longer than %d bytes", maxNameLength)
		}
	}
	return nil
}

// forbidden includes the two characters that XML cannot carry: a batched delete would name some other key.
func forbidden(r rune) bool { return r == '\\' || unicode.IsControl(r) || r == 0xFFFE || r == 0xFFFF }

func (c Config) check(l location) error {
	switch {
	case c.Driver != "" && c.Driver != "aws" && c.Driver != "minio":
		return fault.Invalid.Errorf("there is no S3 driver %q; use aws or minio", c.Driver)
	case c.UploadBandwidth < 0:
		return fault.Invalid.Errorf("the upload bandwidth is negative; use 0 for no limit")
	case c.Endpoint != "" && l.bucket != "":
		_, err := parseEndpoint(c.Endpoint)
		return err
	}
	return nil
}

func parseEndpoint(endpoint string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimRight(endpoint, "/"))
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" || u.User != nil ||
		u.RawQuery != "" || u.Fragment != "" {
		return nil, fault.Invalid.Errorf("the S3 endpoint must be http://HOST[:PORT] or https://HOST[:PORT]; " +
			"give credentials in the AWS variables or files")
	}
	return u, nil
}
