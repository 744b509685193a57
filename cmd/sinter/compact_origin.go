package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/objstore"
)

// Results that lie inside a source folder have the same rows as the files around them, until those are deleted. A later
// compact of the folder would double the rows if it always read such results, and lose them if it never did. So the
// results say what they were made from, in a file whose name readers pass over.
const (
	originFile   = "_sinter_sources.json"
	originFormat = 1
)

// origin is what the results in a folder were made from. Files go by their names as seen from the folder.
type origin struct {
	Format  int                    `json:"format"`
	Sources map[string]fingerprint `json:"sources"`
	Results map[string]fingerprint `json:"results"`
	// A list that has lost a source is still JSON, and would vouch for rows that are nowhere else.
	Checksum string `json:"checksum"`
}

// fingerprint stands for the content of a file. Times would not do: a copy changes them, and a rewrite can keep them.
type fingerprint struct {
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

func fingerprintOf(ctx context.Context, source object.Source) (fingerprint, error) {
	hash := sha256.New()
	content := io.NewSectionReader(sourceReader{ctx, source}, 0, source.Size)
	if _, err := io.CopyBuffer(hash, content, make([]byte, min(source.Size+1, 4<<20))); err != nil {
		return fingerprint{}, naming(source.Name, err)
	}
	return fingerprint{source.Size, hex.EncodeToString(hash.Sum(nil))}, nil
}

func (o origin) checksum() string {
	o.Checksum = ""
	data, _ := json.Marshal(o) // it has only strings and integers
	return fmt.Sprintf("%x", sha256.Sum256(data))
}

func (o origin) encode() ([]byte, error) {
	o.Checksum = o.checksum()
	return json.Marshal(o)
}

// seenFrom names a file relative to a folder if it can, so that a tree can be moved. Both are canonical. What JSON
// cannot hold is escaped.
func seenFrom(folder, name string) string {
	if relative, err := filepath.Rel(folder, name); err == nil {
		name = filepath.ToSlash(relative)
	}
	quoted := strconv.Quote(name)
	return quoted[1 : len(quoted)-1]
}

// located undoes seenFrom, and returns a clean path.
func located(folder, name string) string {
	if unquoted, err := strconv.Unquote(`"` + name + `"`); err == nil {
		name = unquoted
	}
	if path.IsAbs(name) || filepath.IsAbs(name) || strings.HasPrefix(name, s3Scheme) {
		return path.Clean(name)
	}
	return path.Join(folder, name)
}

// readOrigin returns nil if the folder does not say where its results came from.
func readOrigin(ctx context.Context, folder string, s3 objstore.Config) (*origin, error) {
	var data []byte
	var err error
	if s3.URL = folder; !strings.HasPrefix(folder, s3Scheme) {
		data, err = os.ReadFile(filepath.Join(folder, originFile))
	} else if store, failed := objstore.Open(ctx, s3); failed != nil {
		err = failed
	} else {
		data, err = store.Get(ctx, originFile)
	}
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, fault.NotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var o origin
	switch err := json.Unmarshal(data, &o); {
	case o.Format > originFormat:
		return nil, fault.TooNew.Errorf("%s/%s has format %d, but this version reads up to %d; upgrade Sinter", folder, originFile, o.Format, originFormat)
	case err != nil || o.Checksum != o.checksum():
		return nil, fault.Corrupt.Errorf("%s/%s is damaged; restore it, or delete it to read the files beside it like any others, "+
			"which repeats the rows of any of their sources that are read too", folder, originFile)
	}
	return &o, nil
}
