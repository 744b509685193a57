package object

import (
	"bytes"
	"errors"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object/objecttest"
)

// unguarded lists the places in a file that no page's checksum covers: the headers of pages, and all after the last.
func unguarded(t *testing.T, data []byte) (headers, tail []int) {
	f, err := Open(t.Context(), BytesSource("f", data))
	must(t, err)
	at := len(magic)
	for end := int(f.groups[0].chunks[0].columnIndex.offset); at < end; {
		h, r := pageHeader{}, newThriftReader(data[at:])
		for h.parse(r); at < len(data)-len(r.data); at++ {
			headers = append(headers, at)
		}
		at += h.stored
	}
	for ; at < len(data); at++ {
		tail = append(tail, at)
	}
	return headers, tail
}

func TestNoChangedByteGivesOtherRows(t *testing.T) {
	const total = 700
	rows := objecttest.Logs(0, total)
	data, written := write(t, WriteOptions{Schema: rows.Schema, Codec: None, Sizes: Sizes{PageRows: total / 2, DictionaryBytes: 1 << 10}}, rows)
	if len(data) <= smallSource {
		t.Fatalf("a file of %d bytes is read as a whole, which checks it all", len(data))
	}
	all, one := ReadOptions{Schema: rows.Schema, Match: ByID}, ReadOptions{Schema: rows.Schema, Match: ByID, Pruner: oneID(rows.Vectors[0].Value(total - 9))}
	change := func(at int, by byte) {
		bad := bytes.Clone(data)
		bad[at] ^= by
		src := BytesSource("f", bad).Expecting(written.Checksum, written.Footer)
		if got, err := read(src, all); err == nil && objecttest.Diff(got, rows) != "" {
			t.Errorf("byte %d of %d, changed by %#x, gives other rows", at, len(data), by)
		} else if err != nil && !errors.Is(err, fault.Corrupt) {
			t.Errorf("byte %d, changed by %#x, is not reported as damage: %v", at, by, err)
		}
		if got, err := read(src, one); err == nil && objecttest.Diff(got, objecttest.Rows(rows, []int{total - 9})) != "" {
			t.Errorf("byte %d of %d, changed by %#x, gives a lookup other rows", at, len(data), by)
		}
	}
	headers, tail := unguarded(t, data)
	for _, at := range headers {
		for _, by := range []byte{1, 2, 4, 8, 0x10, 0x12, 0x20, 0x40, 0x80, 0xff} { // 0x12 makes plain values into split ones
			change(at, by)
		}
	}
	for _, at := range tail {
		change(at, 1<<(at%8))
	}
}
