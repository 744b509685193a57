package object

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"math"
	"regexp"
	"strconv"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// A source up to these sizes is read in one request.
const (
	// SmallRemote is the size up to which [Open] reads all of a remote source at once.
	SmallRemote = 4 << 20
	smallSource = 64 << 10
)

// File is a Parquet file whose footer has been read. It holds nothing that needs closing, and is safe for
// concurrent use.
type File struct {
	footer
	source Source
	whole  []byte        // all of the file, if it was read at once
	tail   []byte        // the end of the file, which may hold some of the page index
	stored schema.Schema // with the nullability that the levels follow
	leaves []storedLeaf
	rows   int64

	footerSum uint32
}

// Open reads a file's footer, for a caller that goes on to read most of the file.
func Open(ctx context.Context, src Source) (*File, error) {
	return open(ctx, src, src.Remote && src.Size <= SmallRemote)
}

// OpenSparse reads a file's footer, for a caller that may need little else of it.
func OpenSparse(ctx context.Context, src Source) (*File, error) { return open(ctx, src, false) }

func open(ctx context.Context, src Source, whole bool) (*File, error) {
	f := &File{source: src}
	data, err := f.readFooter(ctx, whole || src.ReadWhole())
	if f.footerSum = crc32.Checksum(data, castagnoli); err == nil && src.footer != 0 {
		err = sameChecksum("its footer's", f.footerSum, src.footer)
	}
	if err == nil {
		f.footer, err = parseFooter(data, src.Room)
	}
	if err == nil {
		err = f.check()
	}
	if err == nil && src.FieldIDs != nil {
		err = f.adoptIDs()
	}
	if err != nil {
		return nil, src.blame(ctx, err)
	}
	return f, nil
}

func (f *File) readFooter(ctx context.Context, whole bool) ([]byte, error) {
	const trailer = 8
	size := f.source.Size
	if size < int64(len(magic))+trailer {
		return nil, fault.Corrupt.Errorf("it is not a Parquet file: it has only %d bytes", size)
	}
	guess := min(max(size/1024, 4<<10), 256<<10)
	if whole {
		guess = size
	}
	tail, err := f.read(ctx, extent{size - guess, guess})
	if err != nil {
		return nil, err
	}
	if f.tail = tail; whole {
		f.whole = tail
	}
	switch string(tail[guess-4:]) {
	case magic:
	case encryptedMagic:
		return nil, errEncrypted
	default:
		return nil, fault.Corrupt.Errorf("it is not a Parquet file, or is cut short: it does not end in %q", magic)
	}
	length := int64(binary.LittleEndian.Uint32(tail[guess-trailer:]))
	switch {
	case length > size-trailer-int64(len(magic)):
		return nil, damaged("its footer is said to be longer than the file")
	case length > MaxFooterBytes:
		return nil, fault.OverLimit.Errorf("its footer of %d bytes is over the limit of %d", length, MaxFooterBytes)
	case length+trailer <= guess:
		return tail[guess-trailer-length : guess-trailer], nil
	}
	if err := f.source.Room.Take(length); err != nil {
		return nil, err
	}
	return f.read(ctx, extent{size - trailer - length, length})
}

// read returns bytes that the caller must not change.
func (f *File) read(ctx context.Context, e extent) ([]byte, error) {
	if from := e.offset - (f.source.Size - int64(len(f.tail))); from >= 0 {
		return f.tail[from:][:e.size:e.size], nil
	}
	p := make([]byte, e.size)
	return p, f.source.ReadAt(ctx, p, e.offset)
}

func (f *File) check() (err error) {
	if f.version != nil {
		if version, err := strconv.Atoi(string(f.version)); err != nil || version > FormatVersion {
			return fault.TooNew.Errorf("it has object format %.20q, and this Sinter reads up to %d; upgrade Sinter", f.version, FormatVersion)
		}
	}
	if f.stored, f.leaves, err = readSchema(f.elements); err != nil {
		return err
	}
	f.elements = nil
	// Other tools copy a footer's keys into files that they have cut differently.
	var notes []groupNote
	if f.own() && (json.Unmarshal(f.notes, &notes) != nil || len(notes) != len(f.groups)) {
		return damaged("its notes on row groups cannot be parsed")
	}
	for i := range f.groups {
		g := &f.groups[i]
		if g.rows < 0 || g.rows > math.MaxInt64/2-f.rows || len(g.chunks) != len(f.leaves) {
			return damaged("row group %d has %d rows and %d of %d columns", i, g.rows, len(g.chunks), len(f.leaves))
		}
		f.rows += g.rows
		for j := range g.chunks {
			if g.chunks[j].exact = f.own(); !f.checkChunk(&g.chunks[j], &f.leaves[j], g.rows) {
				return damaged("the footer's entry for column %q in row group %d is impossible", f.leaves[j].Name, i)
			}
		}
		if _, g.note.RawBytes = g.sizes(); f.own() {
			g.note = notes[i]
		}
	}
	return nil
}

// shortChunks matches the writers that left the header of the dictionary page out of the size of a chunk.
var shortChunks = regexp.MustCompile(`^parquet-mr($| version 1\.([01]\.|2\.[0-8]\b))`)

func (f *File) checkChunk(c *chunk, leaf *storedLeaf, rows int64) bool {
	size := f.source.Size
	if !c.within(size) || c.physical != leaf.physical || c.slots < rows || leaf.MaxRep == 0 && c.slots != rows {
		return false
	}
	if len(f.createdBy) < 100 && shortChunks.MatchString(f.createdBy) {
		c.size = min(c.size+100, size-c.offset)
	}
	c.uncompressed = min(max(c.uncompressed, 0), 1<<40)
	if !c.columnIndex.within(size) || !c.offsetIndex.within(size) {
		// A tool that moves chunks between files may keep the entries of an index that it has left behind.
		c.columnIndex, c.offsetIndex = extent{}, extent{}
		return !f.own()
	}
	return true
}

// own reports whether Sinter wrote the file.
func (f *File) own() bool { return f.version != nil && f.createdBy == createdBy }

// Schema returns the file's columns. A field without an id has id 0.
func (f *File) Schema() schema.Schema { return withStrictKeys(f.stored) }

// Provenance returns what the file's writer was given to say of it, or nil.
func (f *File) Provenance() []byte { return f.provenance }

// Rows is the number of rows in the file.
func (f *File) Rows() int64 { return f.rows }

// Memory is about what the File itself holds.
func (f *File) Memory() int64 { return int64(len(f.tail) + chunkBytes*len(f.leaves)*(len(f.groups)+2)) }

// Group describes a row group.
type Group struct {
	Rows, Bytes int64
	RawBytes    int64         // in another writer's file, the size of the pages once decompressed
	Bounds      schema.Bounds // empty unless Sinter wrote the file with a key
	Memory      int64         // about what a [Reader] holds for pages and dictionaries
}

// Groups describes the row groups that have rows.
func (f *File) Groups() []Group {
	groups := make([]Group, len(f.groups))
	for i, g := range f.groups {
		stored, _ := g.sizes()
		groups[i] = Group{Rows: g.rows, Bytes: stored, RawBytes: g.note.RawBytes, Bounds: g.note.Bounds}
		for j := range g.chunks {
			groups[i].Memory += f.chunkMemory(&g.chunks[j])
		}
	}
	return groups
}

// GroupMemory is [Group.Memory] for a reader of only some columns.
func (f *File) GroupMemory(group int, as schema.Schema, match Match) (memory int64, _ error) {
	bindings, err := f.bind(as, match)
	for _, b := range bindings {
		if b.source >= 0 {
			memory += f.chunkMemory(&f.groups[group].chunks[b.source])
		}
	}
	return memory, err
}

func (f *File) chunkMemory(c *chunk) int64 {
	// A page takes 10 to 20 bytes of an offset index. Without either count, the chunk may well be one page.
	page := c.uncompressed / max(int64(c.dataPages), c.offsetIndex.size/20, 1)
	input := min(c.size, LocalSegment)
	if f.source.Remote {
		input = min(c.size, 2*remoteSegment)
	}
	if streams(c.codec) {
		page = min(page, streamMemory)
	}
	if page == c.uncompressed && !f.source.Remote {
		input = 0 // given up as soon as its one page is decompressed
	}
	return c.scratch() + page + input + 3*max(c.dataOffset-c.offset, 0)
}

// scratch is what a reader of the chunk holds for levels and indexes.
func (c *chunk) scratch() int64 { return min(12<<10, 1<<10+6*min(c.slots, 2<<10)) }
