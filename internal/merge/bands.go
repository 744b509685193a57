package merge

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sort"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// A lane holds a page of each column, so few lanes of a wide table fit in memory. Rather than rewrite all rows in
// several passes, such a table is merged in bands: a few columns at a time, beside the key. A stable merge gives each
// band the same order. Each is written once, with the same row groups, and their pages are then joined undecoded.
const (
	minBandLeaves = 8 // and as many for each column of the key, which every band reads again
	maxBandLeaves = 64
)

// errUneven says that rows differ too much in size for row groups to be cut by their number.
var errUneven = errors.New("a row group of a band is too large")

// band is some columns of a result. The first band has all those of the key.
type band struct {
	columns schema.Schema
	read    schema.Schema  // the key's columns, unless they are among its own, and then its own
	sizes   []object.Group // of each piece
}

// bandGroup is a row group that all bands have.
type bandGroup struct {
	rows        int64
	first, last []byte
}

// banding is one merge in bands.
type banding struct {
	*sink
	pieces    []*piece
	bands     []band
	groupRows int64
	groups    []bandGroup
	handled   int64 // rows, counted once for each band
}

// mergePieces writes the rows of pieces that have to be decoded.
func (s *sink) mergePieces(ctx context.Context, pieces []*piece) error {
	b := s.planBands(pieces)
	if b == nil {
		return s.merge(ctx, pieces, s.write)
	}
	if err := b.run(ctx); !errors.Is(err, errUneven) {
		return err
	}
	progress, reported := s.progress, b.handled/int64(len(b.bands))
	defer func() { s.progress = progress }()
	s.progress = func(rows int64) {
		progress(max(rows-reported, 0))
		reported = max(reported-rows, 0)
	}
	return s.merge(ctx, pieces, s.write)
}

// planBands returns nil unless bands would save a pass.
func (s *sink) planBands(pieces []*piece) *banding {
	lanes, memory := s.demand(pieces)
	isKey := func(f schema.Field) bool {
		return slices.ContainsFunc(s.key, func(c schema.KeyColumn) bool { return c.Name == f.Name })
	}
	if last := s.schema[len(s.schema)-1]; lanes < 2 || last.ID == StampID && isKey(last) {
		return nil
	}
	var all object.Group
	for _, p := range pieces {
		all.Rows, all.Bytes, all.RawBytes = all.Rows+p.size.Rows, all.Bytes+p.size.Bytes, all.RawBytes+p.size.RawBytes
	}
	// Objects can be cut only between row groups, so each gets several.
	groups := max(all.RawBytes/cmp.Or(s.sizes.GroupBytes, object.GroupBytes), all.RawBytes/s.objectSize/maxExpansion, 8*all.Bytes/s.objectSize) + 1
	leaves, width := leafCount(s.schema), s.sizes.bandLeaves
	if width == 0 {
		const chunkMemory = 400 // in the footers of all bands, which are open at once
		width = int(min(int64(leaves)*s.Memory/memory/2, maxBandLeaves))
		remote := slices.ContainsFunc(pieces, func(p *piece) bool { return p.source.Remote }) // each band would cost requests
		if lanes == 2 || memory <= s.Memory || width < minBandLeaves*len(s.key) || remote || groups*int64(leaves)*chunkMemory > s.Memory/4 {
			return nil
		}
	}
	b := &banding{sink: s, pieces: pieces, bands: make([]band, 1), groupRows: min(all.Rows/groups+1, object.GroupRows/4)}
	var key schema.Schema
	taken := 0
	for _, f := range s.schema {
		if isKey(f) {
			key, b.bands[0].columns = append(key, f), append(b.bands[0].columns, f)
			continue
		}
		if taken >= width {
			b.bands, taken = append(b.bands, band{}), 0
		}
		last := &b.bands[len(b.bands)-1]
		last.columns, taken = append(last.columns, f), taken+f.Type.LeafCount()
	}
	if len(b.bands) == 1 {
		return nil
	}
	for i := range b.bands {
		if b.bands[i].read = b.bands[i].columns; i > 0 {
			b.bands[i].read = slices.Concat(key, b.bands[i].columns)
		}
	}
	return b
}

func leafCount(s schema.Schema) int { return schema.Type{Kind: schema.Struct, Fields: s}.LeafCount() }

func (b *banding) run(ctx context.Context) error {
	if err := b.measure(ctx); err != nil {
		return err
	}
	files := make([]*object.File, len(b.bands))
	for i := range b.bands {
		f, err := b.createTemp()
		if err != nil {
			return err
		}
		defer func() { _ = os.Remove(f.Name()) }() // it only frees the disk sooner: the folder goes at the end
		if err := cmp.Or(b.writeBand(ctx, i, f), f.Close()); err != nil {
			return err
		}
		src, err := object.FileSource(f.Name())
		if err != nil {
			return err
		}
		if files[i], err = object.Open(ctx, src); err != nil {
			return err
		}
	}
	for _, p := range b.pieces {
		p.done()
	}
	return b.join(ctx, files)
}

// someOf is how a band finds its columns in an input.
func someOf(in *input) object.Match {
	if in.match == object.ByName {
		return object.SomeByName
	}
	return in.match
}

// measure finds what each band takes of each piece, since a few columns may hold most of the bytes.
func (b *banding) measure(ctx context.Context) (err error) {
	var f *object.File
	for i, p := range b.pieces {
		if p.group != wholeFile && (i == 0 || p.input != b.pieces[i-1].input) {
			if f = p.file; f == nil {
				if f, err = object.OpenSparse(ctx, p.source); err != nil {
					return err
				}
			}
		}
		for j := range b.bands {
			band, size := &b.bands[j], p.size
			if p.group == wholeFile {
				size.Memory = min(size.Memory, pageMemory(band.read, object.PageSize(leafCount(b.schema)))+size.RawBytes/max(size.Rows, 1))
			} else if size.Memory, err = f.GroupMemory(p.group, band.read, someOf(p.input)); err != nil {
				return &object.SourceError{Name: p.source.Name, Err: err}
			}
			band.sizes = append(band.sizes, size)
		}
	}
	return nil
}

func (b *banding) writeBand(ctx context.Context, n int, file *os.File) error {
	band, k := b.bands[n], *b.kernel
	k.schema, k.keyer = band.read, object.NewKeyer(band.read, k.key)
	inputs, pieces := map[*input]*input{}, make([]*piece, len(b.pieces))
	for i, p := range b.pieces {
		if inputs[p.input] == nil {
			inputs[p.input] = &input{source: p.source, rows: p.rows, match: someOf(p.input), stamp: p.stamp, file: p.file}
		}
		pieces[i] = k.newPiece(inputs[p.input], p.group, band.sizes[i])
		pieces[i].rank, pieces[i].bounds = p.rank, p.bounds
	}
	options, page := b.writeOptions(b.codec), object.PageSize(leafCount(b.schema))
	options.Sizes.PageBytes, options.Sizes.DictionaryBytes = cmp.Or(b.sizes.PageBytes, page), cmp.Or(b.sizes.DictionaryBytes, 2*page)
	if options.Schema, options.Sizes.GroupBytes = band.columns, 4*cmp.Or(b.sizes.GroupBytes, object.GroupBytes); n > 0 {
		options.Key = nil
	}
	w := &bandWriter{banding: b, out: options.NewWriter(file), keyer: k.keyer, leads: n == 0, skip: len(band.read) - len(band.columns)}
	defer w.out.Abandon()
	if err := k.merge(ctx, pieces, w.write); err != nil {
		return err
	}
	_, err := w.out.Close()
	return err
}

// bandWriter cuts the row groups of one band.
type bandWriter struct {
	*banding
	out    *object.Writer
	keyer  object.Keyer
	leads  bool // it chooses the row groups, which the other bands follow
	skip   int  // leaves that are read but not written
	group  int
	rows   int64 // of that group so far
	before int64 // rows of earlier groups
	views  []*object.Block
}

func (w *bandWriter) write(blocks []*object.Block, picks []object.Pick) error {
	w.views = w.views[:0]
	for _, b := range blocks {
		w.views = append(w.views, &object.Block{Rows: b.Rows, Size: b.Size, Columns: b.Columns[w.skip:]})
	}
	for len(picks) > 0 {
		var n int
		if w.leads {
			n = w.choose(blocks, picks)
		} else {
			n = int(min(w.groups[w.group].rows-w.rows, int64(len(picks))))
		}
		if n == 0 {
			w.group, w.before, w.rows = w.group+1, w.before+w.rows, 0
			if err := w.out.EndGroup(); err != nil {
				return err
			}
			continue
		}
		if err := w.out.WriteRows(w.views, picks[:n]); err != nil {
			return err
		}
		if w.out.Written().Rows != w.before {
			return errUneven
		}
		bands := int64(len(w.bands))
		w.progress((w.handled+int64(n))/bands - w.handled/bands)
		picks, w.rows, w.handled = picks[n:], w.rows+int64(n), w.handled+int64(n)
	}
	return nil
}

// choose returns how many of the rows go into the current group, and records them. A group ends where the key changes
// if it can, since only there may an object end.
func (w *bandWriter) choose(blocks []*object.Block, picks []object.Pick) int {
	var key []byte
	keyOf := func(i int) []byte {
		key = w.keyer.Append(key[:0], blocks[picks[i].Block], int(picks[i].Row))
		return key
	}
	if w.group == len(w.groups) {
		w.groups = append(w.groups, bandGroup{first: bytes.Clone(keyOf(0))})
	}
	g, least := &w.groups[w.group], w.groupRows
	if w.group > 0 && bytes.Equal(w.groups[w.group-1].last, g.first) {
		least = 1
	}
	n := int(min(least-g.rows, int64(len(picks))))
	if n <= 0 {
		n = sort.Search(int(min(2*w.groupRows-g.rows, int64(len(picks)))), func(i int) bool { return !bytes.Equal(keyOf(i), g.last) })
	}
	if n > 0 {
		g.rows, g.last = g.rows+int64(n), append(g.last[:0], keyOf(n-1)...)
	}
	return n
}

// join adds the row groups of the bands to the result.
func (b *banding) join(ctx context.Context, files []*object.File) error {
	sizes := make([]int64, len(b.groups))
	for _, f := range files {
		for i, g := range f.Groups() {
			sizes[i] += g.Bytes
		}
	}
	for i, g := range b.groups {
		if err := b.prepare(sizes[i], g.first); err != nil {
			return err
		}
		if err := b.writer.Join(ctx, files, i); err != nil {
			return err
		}
		b.last = append(b.last[:0], g.last...)
	}
	return nil
}
