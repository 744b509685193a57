package objstore

import (
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/testminio"
)

const secret = "hunter2-hunter2"

func wantNoSecret(t *testing.T, err error) {
	t.Helper()
	if err == nil || strings.Contains(err.Error(), secret) {
		t.Fatalf("got %v, want an error without the secret", err)
	}
}

func TestBadConfig(t *testing.T) {
	const endpoint = "http://127.0.0.1:1"
	(&testminio.Server{AccessKey: "user", SecretKey: secret}).Setenv(t)
	for _, config := range []Config{
		{},
		{URL: "/no/scheme"},
		{URL: "file://"},
		{URL: "ftp://user:" + secret + "@127.0.0.1/x"},
		{URL: "s3://", Endpoint: endpoint},
		{URL: "s3://user:" + secret + "@bucket/x", Endpoint: endpoint},
		{URL: "s3://bucket/a/../b", Endpoint: endpoint},
		{URL: "s3://bucket//a", Endpoint: endpoint},
		{URL: "s3://bucket", Endpoint: "127.0.0.1:1"},
		{URL: "s3://bucket", Endpoint: "http://user:" + secret + "@127.0.0.1:1"},
		{URL: "s3://bucket", Endpoint: endpoint + "/path", Driver: "minio"},
		{URL: "s3://bucket", Endpoint: endpoint, Driver: "other"},
		{URL: "s3://bucket", Endpoint: endpoint, UploadBandwidth: -1},
	} {
		_, err := Open(t.Context(), config)
		if !errors.Is(err, fault.Invalid) {
			t.Errorf("%+v: got %v, want invalid input", config, err)
		}
		wantNoSecret(t, err)
	}
}

func TestURLs(t *testing.T) {
	here, err := os.Getwd()
	must(t, err)
	for address, want := range map[string]string{
		"s3://bucket":      "s3://bucket/k",
		"s3://bucket/":     "s3://bucket/k",
		"s3://bucket/a/b/": "s3://bucket/a/b/k",
		"file:///":         "file:///k",
		"file:///a b/%20/": "file:///a b/%20/k",
		"file://data":      "file://" + here + "/data/k",
		"file://./x/../y":  "file://" + here + "/y/k",
	} {
		l, err := parseLocation(address)
		must(t, err)
		if again, err := parseLocation(l.url("")); l.url("k") != want || err != nil || again != l {
			t.Errorf("%s gives %s and the root %s, want %s", address, l.url("k"), l.url(""), want)
		}
	}
}

func TestOpenBucket(t *testing.T) {
	server := startMinIO(t)
	for _, driver := range s3Drivers {
		config := Config{URL: "s3://for-" + driver, Endpoint: server.Endpoint + "/", Driver: driver}
		t.Run(driver+"/missing, then created", func(t *testing.T) {
			t.Setenv("AWS_REGION", "")
			p := newProxy(t, server.Endpoint)
			config := config
			config.Endpoint = p.url
			_, err := Open(t.Context(), config)
			wantError(t, err, config.URL, "bucket does not exist; create it")
			p.wantRequests(t, map[Op]int{OpList: 1})

			config.CreateBucket = true
			putAll(t, mustOpen(t, config, quick), "k")
			// Two replicas start together, and both find no bucket.
			p.next(1, OpList, refuse(http.StatusNotFound, "NoSuchBucket"))
			wantObject(t, mustOpen(t, config, quick), "k", []byte("k"))
		})
		t.Run(driver+"/refused before the body is sent", func(t *testing.T) {
			config := config
			config.CreateBucket = true
			s := mustOpen(t, config, defaultTuning)
			settingsOf(s).bucket = "gone"
			wantError(t, s.Put(t.Context(), "k", make([]byte, 16<<20)), "bucket does not exist")
		})
		t.Run(driver+"/wrong secret", func(t *testing.T) {
			t.Setenv("AWS_SECRET_ACCESS_KEY", secret)
			_, err := Open(t.Context(), config)
			wantError(t, err, "SignatureDoesNotMatch", "check AWS_ACCESS_KEY_ID")
			wantNoSecret(t, err)
		})
		t.Run(driver+"/profile", func(t *testing.T) {
			useProfile(t, "aws_access_key_id="+server.AccessKey+"\naws_secret_access_key="+server.SecretKey)
			config := config
			config.CreateBucket = true
			putAll(t, mustOpen(t, config, quick), "k")
		})
		t.Run(driver+"/no credentials", func(t *testing.T) {
			useProfile(t, "region=us-east-1")
			_, err := Open(t.Context(), config)
			wantError(t, err, "found no AWS credentials; set AWS_ACCESS_KEY_ID")
		})
		t.Run(driver+"/broken credential process", func(t *testing.T) {
			useProfile(t, "credential_process=echo "+secret)
			_, err := Open(t.Context(), config)
			wantError(t, err, "credential_process")
			wantNoSecret(t, err)
		})
		t.Run(driver+"/server repeats the token", func(t *testing.T) {
			t.Setenv("AWS_SESSION_TOKEN", secret)
			p := newProxy(t, server.Endpoint)
			p.always(OpList, answer(http.StatusBadRequest, "<Error><Code>InvalidToken</Code><Message>Bad "+secret+"</Message></Error>"))
			_, err := Open(t.Context(), Config{URL: config.URL, Endpoint: p.url, Driver: driver})
			wantError(t, err, "Bad [redacted]")
		})
	}
}

// useProfile leaves a profile as the only source of credentials.
func useProfile(t *testing.T, settings string) {
	path := filepath.Join(t.TempDir(), "config")
	must(t, os.WriteFile(path, []byte("[profile test]\n"+settings+"\n"), 0o600))
	t.Setenv("AWS_CONFIG_FILE", path)
	t.Setenv("AWS_PROFILE", "test")
	for _, name := range []string{
		"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
		"AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_WEB_IDENTITY_TOKEN_FILE",
	} {
		t.Setenv(name, "")
	}
}

func TestOpenOverTLS(t *testing.T) {
	(&testminio.Server{AccessKey: "user", SecretKey: secret}).Setenv(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		listPage("", "", false)(w, r, nil)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	bundle := filepath.Join(t.TempDir(), "ca.pem")
	must(t, os.WriteFile(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	for _, driver := range s3Drivers {
		config := Config{URL: "s3://bucket", Endpoint: server.URL, Driver: driver}
		t.Setenv("AWS_CA_BUNDLE", "")
		_, err := Open(t.Context(), config)
		wantError(t, err, "AWS_CA_BUNDLE")
		t.Setenv("AWS_CA_BUNDLE", bundle)
		mustOpen(t, config, quick)
	}
}
