package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/rowformat"
)

// headSize is how much of an input is looked at to tell its format.
const headSize = 512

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

	requests int
	total    sent
}

func (s *sender) register(flags *pflag.FlagSet) {
	s.inputFlags.register(flags)
	registerKey(flags, &s.key)
	s.flushSize = 32 << 20
	flags.Var(&s.flushSize, "flush-size", "send what has come from a pipe once it is this much")
	flags.DurationVar(&s.flushWait, "flush-wait", time.Second, "or once its first row has waited this long")
}

func (a *app) sendAll(ctx context.Context, s *sender, paths []string) error {
	format, options, err := s.parse()
	if err != nil {
		return err
	}
	s.stdin = a.stdin
	bar := a.progress("sending", int64(len(paths)), false)
	defer func() { _ = bar.Finish() }()
	for _, path := range paths {
		err := s.sendFile(ctx, path, format, options)
		if path == stdinPath {
			path = "standard input"
		}
		if err != nil && s.total.Rows > 0 {
			return fmt.Errorf("%s: %w\nthe %s before that went in, and stay", path, err, counted(s.total.Rows, "row"))
		} else if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		s.total.Files++
		_ = bar.Add(1)
	}
	return nil
}

func (s *sender) sendFile(ctx context.Context, path string, format rowformat.Format, options rowformat.Options) error {
	in, err := openInput(path, s.stdin, format)
	if err != nil {
		return err
	}
	defer in.close()
	if in.file == nil && rowformat.CanChunk(in.format, in.head) {
		wait := s.flushWait
		if s.key != "" { // a second run has to cut the rows in the same places
			wait = 0
		}
		for chunk, err := range rowformat.Chunks(ctx, in.plain, in.format, options, int(s.flushSize), wait) {
			if err == nil {
				err = s.send(ctx, bytes.NewReader(chunk.Data), int64(len(chunk.Data)), in.format, chunk.Options)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	body, size, err := in.seekable()
	if err != nil {
		return err
	}
	return s.send(ctx, body, size, in.format, options)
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

// input is a file or pipe whose format is known.
type input struct {
	format     rowformat.Format
	head       []byte
	plain      io.Reader // all of it, decompressed
	file       *os.File  // if it is a regular file
	compressed bool
	closers    []io.Closer
}

func openInput(path string, stdin io.Reader, format rowformat.Format) (_ *input, err error) {
	in, raw := &input{}, stdin
	if path != stdinPath {
		if raw, err = os.Open(path); err != nil {
			return nil, errors.Unwrap(err)
		}
	}
	if f, ok := raw.(*os.File); ok {
		in.closers = append(in.closers, f)
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			in.file = f
		}
	}
	plain, err := rowformat.Decompress(raw)
	if err != nil {
		in.close()
		return nil, err
	}
	buffered := bufio.NewReader(plain)
	in.plain, in.closers = buffered, append(in.closers, plain)
	// A pipe may pause for long after its first line, so it is judged by what has come.
	if _, _ = buffered.Peek(1); in.file == nil { // a failure shows when the rest is read
		in.head, _ = buffered.Peek(min(buffered.Buffered(), headSize))
	} else {
		in.head, _ = buffered.Peek(headSize)
		stored := make([]byte, len(in.head))
		_, _ = in.file.ReadAt(stored, 0)
		in.compressed = !bytes.Equal(stored, in.head)
	}
	detected, err := rowformat.Detect(path, in.head)
	if in.format = cmp.Or(format, detected); format == "" && err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

// seekable returns all of the input in a form that can be read more than once, which may take a temporary file.
func (in *input) seekable() (io.ReaderAt, int64, error) {
	if in.file != nil && !in.compressed {
		info, err := in.file.Stat()
		if err != nil {
			return nil, 0, err
		}
		return in.file, info.Size(), nil
	}
	f, err := os.CreateTemp("", "sinter-input-")
	if err != nil {
		return nil, 0, err
	}
	in.closers = append(in.closers, f)
	_ = os.Remove(f.Name()) // it lives until it is closed
	size, err := io.Copy(f, in.plain)
	return f, size, err
}

func (in *input) close() {
	for _, c := range in.closers {
		_ = c.Close() // it was only read
	}
}
