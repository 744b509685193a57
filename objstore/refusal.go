package objstore

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

var errOwnBucket = permanent(errors.New("the bucket is there already"))

// refusal is an S3 error reply, in terms that belong to neither client library.
type refusal struct {
	status  int
	code    string
	message string
	region  string // where the bucket is, if the reply says
}

// keyRefusal is the error for one key of a batched delete, which has no status of its own.
func keyRefusal(code, message string) refusal {
	return refusal{status: http.StatusBadRequest, code: code, message: message}
}

// explain decides whether a refusal may pass, and otherwise says what to do about it.
func (b bucketSettings) explain(r refusal) error {
	text := cmp.Or(r.code, fmt.Sprintf("status %d", r.status))
	if r.message != "" {
		text += ": " + strings.TrimSuffix(r.message, ".")
	}
	text = printable(b.credentials.redact(text))
	advise := func(next string) error { return permanent(fmt.Errorf("%s; %s", text, next)) }

	switch r.code {
	case "NoSuchKey":
		return errNoObject
	case "NoSuchBucket":
		return errNoBucket
	case "NoSuchUpload":
		return errNoUpload
	case "InvalidPart":
		return errBadPiece
	case "InvalidRange":
		return errTooShort
	case "BucketAlreadyOwnedByYou":
		return errOwnBucket
	case "BucketAlreadyExists":
		return advise("choose another bucket name")
	case "InternalError", "ServiceUnavailable", "SlowDown", "RequestTimeout", "OperationAborted", "IncompleteBody",
		"BadDigest":
		return errors.New(text)
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken", "InvalidTokenId":
		return advise("check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN, or the profile or role in use")
	case "RequestTimeTooSkewed":
		return advise("set this machine's clock")
	case "PermanentRedirect", "AuthorizationHeaderMalformed", "InvalidRegion":
		r.status = http.StatusMovedPermanently
	}
	switch r.status {
	case http.StatusMovedPermanently:
		return advise("set AWS_REGION to " + printable(cmp.Or(r.region, "the bucket's region")))
	case http.StatusUnauthorized, http.StatusForbidden:
		return advise(adviceOnAccess)
	case http.StatusRequestedRangeNotSatisfiable:
		return errTooShort
	case http.StatusOK, http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests:
		return errors.New(text)
	}
	if r.code == "AccessDenied" {
		return advise(adviceOnAccess)
	}
	if r.status >= http.StatusInternalServerError && r.status != http.StatusNotImplemented {
		return errors.New(text)
	}
	return advise("check the store's URL and endpoint")
}

const adviceOnAccess = "check that the credentials allow s3:ListBucket, GetObject, PutObject, DeleteObject, " +
	"AbortMultipartUpload and ListBucketMultipartUploads on this bucket and prefix"

// explainSilence is for an error with no reply behind it. All but a few of those may pass.
func explainSilence(err error) error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return permanent(fmt.Errorf("%w; check the endpoint, or name its authority's certificate in AWS_CA_BUNDLE", err))
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return permanent(fmt.Errorf("%w; write the endpoint with http://", err))
	}
	return err
}
