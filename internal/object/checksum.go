package object

import (
	"context"
	"encoding/binary"
	"hash/crc32"
)

// Parquet has checksums only for the bodies of pages. So the log keeps two more for each object: one of the whole file,
// and one of the footer for reads that want only some of it. The footer in turn has those of the page index.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum reads all of a source, and returns its CRC-32C.
func Checksum(ctx context.Context, src Source) (sum uint32, err error) {
	step := int64(256 << 10)
	if src.Remote {
		step = 8 << 20
	}
	buffer := take[byte](int(min(src.Size, step)))
	defer release(buffer)
	for at := int64(0); at < src.Size; at += step {
		p := buffer[:min(step, src.Size-at)]
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if err := src.ReadAt(ctx, p, at); err != nil {
			return 0, src.blame(ctx, err)
		}
		sum = crc32.Update(sum, castagnoli, p)
	}
	return sum, nil
}

// Check reads all of a source, and fails with [fault.Corrupt] unless it has this checksum.
func Check(ctx context.Context, src Source, want uint32) error {
	got, err := Checksum(ctx, src)
	if err != nil {
		return err
	}
	return src.blame(ctx, sameChecksum("its", got, want))
}

func sameChecksum(whose string, got, want uint32) error {
	if got != want {
		return damaged("%s checksum is %08x, not %08x", whose, got, want)
	}
	return nil
}

// Expecting returns a source that fails where it finds the file to have other checksums than these: that of the footer
// when it is opened, and that of the whole when it is read in one piece. A footer's checksum of 0 is not known.
func (s Source) Expecting(whole, footer uint32) Source {
	read, size := s.ReadAt, s.Size
	s.footer = footer
	s.ReadAt = func(ctx context.Context, p []byte, off int64) error {
		if err := read(ctx, p, off); err != nil || int64(len(p)) != size {
			return err
		}
		return sameChecksum("its", crc32.Checksum(p, castagnoli), whole)
	}
	return s
}

// ReadWhole reports whether the source is so small that it is always read in one piece.
func (s Source) ReadWhole() bool { return s.Size <= smallSource }

// FooterChecksum is the CRC-32C of the file's footer.
func (f *File) FooterChecksum() uint32 { return f.footerSum }

// indexSums returns the checksums of the column index and the offset index of each of these chunks.
func indexSums(columnIndexes, offsetIndexes [][]byte) (sums []byte) {
	for i := range columnIndexes {
		sums = binary.LittleEndian.AppendUint32(sums, crc32.Checksum(columnIndexes[i], castagnoli))
		sums = binary.LittleEndian.AppendUint32(sums, crc32.Checksum(offsetIndexes[i], castagnoli))
	}
	return sums
}

// checkIndexes compares what has been read of a chunk's page index with the row group's note, if that has checksums.
func (g *rowGroup) checkIndexes(chunk int, columnIndex, offsetIndex []byte) error {
	if len(g.note.Indexes) != 8*len(g.chunks) {
		return nil
	}
	for i, index := range [][]byte{columnIndex, offsetIndex} {
		if index != nil && crc32.Checksum(index, castagnoli) != binary.LittleEndian.Uint32(g.note.Indexes[8*chunk+4*i:]) {
			return damaged("its page index does not match its checksum")
		}
	}
	return nil
}
