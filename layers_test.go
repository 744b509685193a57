package sinter_test

import (
	"fmt"
	"go/build"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/sinter-io/sinter/"

// layers are the rows of packages, from the bottom. A package imports only from rows below its own.
var layers = [][]string{
	{"internal/fault", "internal/report", "internal/glob", "internal/limit"},
	{"internal/credential", "internal/stall"},
	{"objstore", "internal/schema", "internal/telemetry", "internal/etcd"},
	{"internal/predicate"},
	{"parts", "internal/object"},
	{"internal/arrange"},
	{"scheduler", "conflict"},
	{"oplog", "internal/merge", "internal/rowformat"},
	{"internal/revise"},
	{"materializer", "uploader", "internal/ingest", "internal/scan", "internal/collector", "internal/tombstone", "internal/iceberg",
		"internal/attach", "internal/simulate"},
	{"internal/recovery"},
	{"internal/replica"},
	{"client", "internal/api", "internal/console"},
	{"internal/demo"},
	{"cmd/sinter"},
}

// beside are the packages that serve tests and deployments, and that no layer may import.
var beside = []string{"e2e", "deploy/probe", "internal/object/objecttest", "internal/testcert", "internal/testminio", "internal/testminio/install",
	"simulation", "simulation/memetcd", "simulation/outcome", "simulation/world"}

// pure packages decide, and so may not import what acts or what differs from run to run.
var (
	pure   = []string{"parts", "scheduler", "conflict", "internal/arrange", "internal/predicate", "internal/schema"}
	impure = []string{"os", "net", "net/http", "log/slog", "crypto/rand", "math/rand", module + "objstore", module + "internal/telemetry"}
)

func layerOf(pkg string) int {
	return slices.IndexFunc(layers, func(row []string) bool { return slices.Contains(row, pkg) })
}

func checkImport(pkg, path string) error {
	imported, own := strings.CutPrefix(path, module)
	switch {
	case slices.Contains(beside, pkg):
	case layerOf(pkg) < 0:
		return fmt.Errorf("%s is in no layer; give it one in layers_test.go", pkg)
	case own && (layerOf(imported) < 0 || layerOf(imported) >= layerOf(pkg)):
		return fmt.Errorf("%s imports %s, which is not in a layer below it", pkg, imported)
	case slices.Contains(pure, pkg) && slices.Contains(impure, path):
		return fmt.Errorf("%s is pure, but imports %s", pkg, path)
	}
	return nil
}

func TestPackagesKeepToTheirLayers(t *testing.T) {
	found := 0
	err := filepath.WalkDir(".", func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || dir == "." {
			return err
		}
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil || entry.Name() == "testdata" || entry.Name()[0] == '.' {
			return fs.SkipDir
		}
		pkg, _ := build.ImportDir(dir, 0) // a folder without Go files imports nothing
		for _, path := range pkg.Imports {
			found++
			if err := checkImport(filepath.ToSlash(dir), path); err != nil {
				t.Error(err)
				break
			}
		}
		return nil
	})
	if err != nil || found == 0 {
		t.Fatalf("found %d imports: %v", found, err)
	}
}

func TestLayerCheckFindsPlantedImports(t *testing.T) {
	for pkg, path := range map[string]string{
		"parts": module + "oplog", "uploader": module + "materializer", "oplog": module + "internal/testminio",
		"scheduler": "os", "internal/novelty": "fmt",
	} {
		if checkImport(pkg, path) == nil {
			t.Errorf("%s may import %s", pkg, path)
		}
	}
}
