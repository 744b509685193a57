package testminio

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/gofrs/flock"
)

// MinIO is under the AGPL, so it is built apart from this module and runs as a process of its own.
const module = "github.com/minio/minio@v0.0.0-20260212201848-7aac2a2c5b7c"

var errNotBuilt = errors.New("MinIO is not built; run `go run ./internal/testminio/install` (about five minutes), " +
	"or name a binary in SINTER_MINIO")

// Binary returns the path of a MinIO binary: the one that SINTER_MINIO names, or else the one in the user's cache,
// which it builds first if need be. That takes about five minutes.
func Binary() (string, error) {
	path, err := find()
	if errors.Is(err, errNotBuilt) {
		err = build(path)
	}
	if err != nil {
		return "", err
	}
	return path, nil
}

// find returns where the binary is or, with errNotBuilt, where it belongs.
func find() (string, error) {
	if named := os.Getenv("SINTER_MINIO"); named != "" {
		path, err := exec.LookPath(named)
		if err != nil {
			return "", fmt.Errorf("SINTER_MINIO must name a MinIO binary: %w", err)
		}
		return filepath.Abs(path)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("%w; name a MinIO binary in SINTER_MINIO", err)
	}
	path := filepath.Join(cache, "sinter", "bin", "minio")
	if _, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		err = errNotBuilt
	}
	return path, err
}

func build(path string) error {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	lock := flock.New(path + ".lock")
	if err := lock.Lock(); err != nil {
		return fmt.Errorf("lock the MinIO build: %w", err)
	}
	defer func() { _ = lock.Unlock() }()
	if _, err := os.Stat(path); err == nil {
		return nil // whoever held the lock built it
	}
	// The binary gets its name only once it is whole, since find takes no lock.
	staging, err := os.MkdirTemp(folder, "minio-build-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(staging) }()
	fmt.Fprintf(os.Stderr, "Building MinIO into %s. This takes about five minutes, once.\n", folder)
	install := exec.Command("go", "install", module)
	install.Dir = staging
	install.Env = append(os.Environ(), "CGO_ENABLED=0", "GOBIN="+staging)
	if output, err := install.CombinedOutput(); err != nil {
		return fmt.Errorf("go install %s: %w\n%s", module, err, output)
	}
	return os.Rename(filepath.Join(staging, "minio"), path)
}
