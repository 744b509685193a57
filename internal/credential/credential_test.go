package credential_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/testcert"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(0, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// savings returns a text as editors, shells and YAML leave it.
func savings(text string) map[string]string {
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"as it is": text, "no line end": strings.TrimSpace(text), "blank lines": "\n" + text + "\n\n",
		"CRLF": windows, "CR": strings.ReplaceAll(text, "\n", "\r"), "BOM": "\ufeff" + windows,
		"indented":  "  " + strings.ReplaceAll(text, "\n", " \n  "),
		"UTF-16 LE": must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
		"UTF-16 BE": must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)),
	}
}

func TestFilesReadAlikeHoweverTheyWereSaved(t *testing.T) {
	for how, text := range savings("sésame ouvre\n") {
		if got, err := credential.ReadSecret(write(t, text)); got != "sésame ouvre" {
			t.Errorf("%s: got %q, %v", how, got, err)
		}
	}
	pair := testcert.NewAuthority(t)
	want := must(credential.ReadAuthorities(pair.CertFile))
	for how, text := range savings(string(must(os.ReadFile(pair.CertFile))) + string(must(os.ReadFile(pair.KeyFile)))) {
		both := write(t, text)
		if got, err := credential.ReadAuthorities(both); err != nil || !got.Equal(want) {
			t.Errorf("%s: got other authorities, or %v", how, err)
		}
		if _, err := credential.FollowKeyPair(both, both); err != nil {
			t.Errorf("%s: %v", how, err)
		}
	}
}

func TestRefusalsNameTheCauseAndNoSecret(t *testing.T) {
	secret := func(path string) error { _, err := credential.ReadSecret(path); return err }
	pair := func(cert, key string) error { _, err := credential.FollowKeyPair(cert, key); return err }
	one, other := testcert.NewAuthority(t), testcert.NewAuthority(t)
	_, noAuthority := credential.ReadAuthorities(write(t, "hunter2"))
	for cause, err := range map[string]error{
		"is empty":                   secret(write(t, " \r\n")),
		"several lines":              secret(write(t, "hunter2\nhunter3\n")),
		"not text in UTF-8":          secret(write(t, "hunter2\xe9")),
		"too large":                  secret(write(t, strings.Repeat("hunter2", 1<<20))),
		"give the path of a file":    secret("hunter2"),
		"is a directory":             secret(t.TempDir()),
		"holds no certificate":       noAuthority,
		"does not match":             pair(one.CertFile, other.KeyFile),
		"may have been switched":     pair(one.KeyFile, one.CertFile),
		"needs a passphrase":         pair(one.CertFile, write(t, "-----BEGIN ENCRYPTED PRIVATE KEY-----\nhunter2\n")),
		"the key: no such file or d": pair(one.CertFile, "-----BEGIN PRIVATE KEY-----\nhunter2/\n"),
	} {
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q and no secret", err, cause)
		}
	}
}

func TestHalfARenewalKeepsTheEarlierPair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		authority := testcert.NewAuthority(t)
		old, renewed := authority.Issue("old"), authority.Issue("new")
		followed := must(credential.FollowKeyPair(old.CertFile, old.KeyFile))
		for _, step := range [][3]string{{renewed.CertFile, old.CertFile, "old"}, {renewed.KeyFile, old.KeyFile, "new"}} {
			must(0, os.Rename(step[0], step[1]))
			time.Sleep(time.Second)
			if got := followed.Current().Leaf.Subject.CommonName; got != step[2] {
				t.Errorf("got the %s certificate, want the %s", got, step[2])
			}
		}
	})
}

func TestRedact(t *testing.T) {
	for message, want := range map[string]string{
		`"s3://id:a/b+c@lake/x" and https://:p@ss@etcd:2379`:   `"s3://***@lake/x" and https://***@etcd:2379`,
		"http://minio:9000/lake, by me@example, s3://lake/a@b": "http://minio:9000/lake, by me@example, s3://lake/a@b",
	} {
		if got := credential.Redact(message); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
