package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/pflag"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/rowformat"
)

// sendGrace is how long an interrupted command goes on sending the rows that it has taken from a pipe.
const sendGrace = 10 * time.Second

// inputFlags say how to read files of rows.
type inputFlags struct {
	format  string
	options url.Values
}

// optionFlag is a flag that sets one of [rowformat.OptionList].
type optionFlag struct {
	rowformat.OptionInfo
	values url.Values
}

func (o optionFlag) String() string { return "" }

func (o optionFlag) Set(text string) error {
	if !o.Repeatable {
		o.values.Del(o.Name)
	}
	o.values.Add(o.Name, text)
	return nil
}

func (o optionFlag) Type() string {
	if o.Switch {
		return "bool"
	}
	return "string"
}

func (f *inputFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.format, "format", "", "parquet, ndjson, json, csv, tsv or arrow (default by contents and name)")
	f.options = url.Values{}
	for _, info := range rowformat.OptionList {
		flag := flags.VarPF(optionFlag{info, f.options}, info.Name, "", info.Usage)
		if flag.Hidden = info.Name == "first-line"; info.Switch {
			flag.NoOptDefVal, flag.DefValue = "true", "false"
		}
	}
}

// parse returns the format, which is empty if it is to be detected, and the options.
func (f *inputFlags) parse() (format rowformat.Format, options rowformat.Options, err error) {
	if f.format != "" {
		if format, err = rowformat.ParseFormat(f.format); err != nil {
			return format, options, usagef("--format: %w", err)
		} else if format == rowformat.Table {
			return format, options, usagef("--format: table cannot be read; use parquet, ndjson, json, csv, tsv or arrow")
		}
	}
	if options, err = rowformat.ParseOptions(f.options); err != nil {
		return format, options, usageError{err}
	}
	return format, options, nil
}

// sent is what insert and delete print as JSON.
type sent struct {
	Rows       int64  `json:"rows"`
	Files      int    `json:"files"`
	Duplicates int    `json:"duplicates"` // requests that an earlier run with the same idempotency key had made
	Position   uint64 `json:"position"`
}

// sender sends files of rows or keys to a table: a file as one request, and a pipe as one for each stretch of it.
type sender struct {
	inputFlags
	key       string
	flushSize size
	flushWait time.Duration

	stdin   io.Reader
	request func(ctx context.Context, body io.ReaderAt, size int64, opts client.InsertOptions) (client.Inserted, error)

	bar      *progressbar.ProgressBar // counts bytes
	requests int
	total    sent
}

func (s *sender) register(flags *pflag.FlagSet) {
	s.inputFlags.register(flags)
	registerKey(flags, &s.key)
	s.flushSize = 32 << 20
	flags.Var(&s.flushSize, "flush-size", "send what has come from a pipe once it is this much")
	flags.DurationVar(&s.flushWait, "flush-wait", time.Second, "or once its first row has waited this long; not with --idempotency-key")
}

// check refuses flags that are wrong, before anything has been changed.
func (s *sender) check() error {
	if s.flushSize < 1 || s.flushWait < 0 {
		return usagef("--flush-size must be above 0, and --flush-wait cannot be negative")
	}
	_, _, err := s.parse()
	return err
}

// storedSizes returns the size of each file and their total, which is -1 if there is a pipe among them.
func storedSizes(paths []string) (sizes []int64, total int64) {
	sizes = make([]int64, len(paths))
	for i, path := range paths {
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() || path == stdinPath {
			return make([]int64, len(paths)), -1
		}
		sizes[i], total = info.Size(), total+info.Size()
	}
	return sizes, max(total, 1)
}

func (a *app) sendAll(ctx context.Context, s *sender, paths []string) error {
	sizes, total := storedSizes(paths)
	bar, finish := a.liveProgress("sending", total, total < 0)
	defer finish()
	s.stdin, s.bar = a.stdin, bar
	for i, path := range paths {
		err := s.sendFile(ctx, path, sizes[i])
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = errors.New("interrupted")
		}
		if err != nil && s.total.Rows > 0 {
			return fmt.Errorf("%w\nalready applied before that: %s", naming(displayName(path), err), counted(s.total.Rows, "row"))
		} else if err != nil {
			return naming(displayName(path), err)
		}
		s.total.Files++
	}
	return nil
}

// sendFile sends one input, which is so many bytes of the progress bar, or 0 if the bar has no end.
func (s *sender) sendFile(ctx context.Context, path string, share int64) error {
	format, options, err := s.parse()
	if err != nil {
		return err
	}
	in, err := openInput(ctx, path, s.stdin, format)
	if err != nil {
		return err
	}
	defer in.close()
	if in.pipe && rowformat.CanChunk(in.format, in.head) {
		return s.sendPipe(ctx, in, options)
	}
	body, err := in.seekable("")
	if err != nil {
		return err
	}
	if share == 0 {
		share = body.Size()
	}
	// The bar stops short of its end, where it would vanish while the server is still at work.
	before := s.bar.State().CurrentNum
	watched := watchedBody{body, func(offset int64) {
		_ = s.bar.Set64(before + int64(float64(share-1)*float64(offset)/float64(max(body.Size(), 1))))
	}}
	return s.send(ctx, watched, body.Size(), in.format, options)
}

// sendPipe sends rows as they come. An interrupt ends the pipe, and the whole rows that had come are still sent, since
// nobody can read them again.
func (s *sender) sendPipe(interrupt context.Context, in *input, options rowformat.Options) error {
	ctx, cancel := context.WithCancel(context.WithoutCancel(interrupt))
	defer cancel()
	defer context.AfterFunc(interrupt, func() { time.AfterFunc(sendGrace, cancel) })()
	wait := s.flushWait
	if s.key != "" { // a second run has to cut the rows in the same places
		wait, ctx = 0, interrupt
	}
	for chunk, err := range rowformat.Chunks(ctx, in.plain, in.format, options, int(s.flushSize), wait) {
		if err == nil {
			err = s.send(ctx, bytes.NewReader(chunk.Data), int64(len(chunk.Data)), in.format, chunk.Options)
		}
		if err != nil {
			return err
		}
		_ = s.bar.Add(len(chunk.Data))
	}
	return nil
}

func (s *sender) send(ctx context.Context, body io.ReaderAt, size int64, format rowformat.Format, options rowformat.Options) error {
	opts := client.InsertOptions{ContentType: format.ContentType(), Options: options.Values(), IdempotencyKey: s.key}
	if s.key != "" && s.requests > 0 {
		opts.IdempotencyKey = fmt.Sprintf("%s/%d", s.key, s.requests)
	}
	s.requests++
	result, err := s.request(ctx, body, size, opts)
	if err != nil {
		return err
	}
	s.total.Rows, s.total.Position = s.total.Rows+result.Rows, max(s.total.Position, result.Position)
	if result.Duplicate {
		s.total.Duplicates++
	}
	return nil
}

// watchedBody tells how far a request's body has been read.
type watchedBody struct {
	io.ReaderAt
	reached func(offset int64)
}

func (b watchedBody) ReadAt(p []byte, off int64) (int, error) {
	n, err := b.ReaderAt.ReadAt(p, off)
	b.reached(off + int64(n))
	return n, err
}
