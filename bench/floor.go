package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"golang.org/x/sync/errgroup"
)

// floorPiece is how much is compressed at a time. It is the usual size of a Parquet page; DuckDB's are far larger.
const floorPiece = 1 << 20

// measureFloor times the codec floor: the inputs' pages, already in memory, decompressed and compressed again on all
// cores, and nothing else.
func measureFloor(ctx context.Context, inputs []string, level string) (cost, error) {
	self, err := os.Executable()
	if err != nil {
		return cost{}, err
	}
	return costOf(ctx, self, append([]string{"floor", level}, inputs...)...)
}

func runFloor(_ context.Context, args []string) error {
	if len(args) < 2 {
		return usageError("usage: floor LEVEL FILE...")
	}
	known, level := zstd.EncoderLevelFromString(args[0])
	if !known {
		return usageError("%q is not a zstd level; use fastest, default, better or best", args[0])
	}
	var pages [][]byte
	for _, path := range args[1:] {
		more, err := compressedPages(path)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		pages = append(pages, more...)
	}
	runtime.GC()
	start, cpu := time.Now(), ownCPU()
	size, err := recompress(pages, level)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(cost{Wall: time.Since(start), CPU: ownCPU() - cpu, Output: size})
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // cannot fail for this process
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// compressedPages returns the zstd frame of each page of a file.
func compressedPages(path string) ([][]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)),
		parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, err
	}
	var pages [][]byte
	for _, group := range file.Metadata().RowGroups {
		for _, chunk := range group.Columns {
			start := chunk.MetaData.DataPageOffset
			if offset := chunk.MetaData.DictionaryPageOffset; offset > 0 {
				start = offset
			}
			rest := bytes.NewBuffer(data[start : start+chunk.MetaData.TotalCompressedSize])
			headers := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(rest))
			for rest.Len() > 0 {
				var header format.PageHeader
				if err := headers.Decode(&header); err != nil {
					return nil, err
				}
				if chunk.MetaData.Codec != format.Zstd || header.Type == format.DataPageV2 {
					return nil, errors.New("the floor is defined for zstd pages of version 1")
				}
				pages = append(pages, rest.Next(int(header.CompressedPageSize)))
			}
		}
	}
	return pages, nil
}

// recompress returns the size of the pages after it has decompressed and compressed them.
func recompress(pages [][]byte, level zstd.EncoderLevel) (int64, error) {
	var next, size atomic.Int64
	var workers errgroup.Group
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() error {
			decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
			if err != nil {
				return err
			}
			defer decoder.Close()
			encoder, err := zstd.NewWriter(nil,
				zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false))
			if err != nil {
				return err
			}
			var raw, packed []byte
			for i := next.Add(1) - 1; i < int64(len(pages)); i = next.Add(1) - 1 {
				if raw, err = decoder.DecodeAll(pages[i], raw[:0]); err != nil {
					return err
				}
				for from := 0; from < len(raw); from += floorPiece {
					packed = encoder.EncodeAll(raw[from:min(from+floorPiece, len(raw))], packed[:0])
					size.Add(int64(len(packed)))
				}
			}
			return nil
		})
	}
	err := workers.Wait()
	return size.Load(), err
}
