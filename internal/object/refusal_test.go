package object

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go/format"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object/objecttest"
	"github.com/sinter-io/sinter/internal/schema"
)

func columns(t failer, text string) schema.Schema {
	t.Helper()
	s, err := schema.ParseColumns(text)
	must(t, err)
	return s.WithIDs()
}

// slot is a value, or with nil none, and its levels.
type slot struct {
	value    any
	def, rep uint8
}

func batchOf(s schema.Schema, leaves ...[]slot) *schema.Batch {
	b := schema.NewBatch(s)
	for i, slots := range leaves {
		v := &b.Vectors[i]
		for _, s := range slots {
			switch value := s.value.(type) {
			case int:
				v.Append(binary.LittleEndian.AppendUint64(nil, uint64(value))[:v.Width], s.rep)
			case string:
				v.Append([]byte(value), s.rep)
			default:
				v.AppendNull(s.def, s.rep)
			}
		}
	}
	b.Rows = len(b.Vectors[0].RowStarts(nil)) - 1
	return b
}

func batches(data []byte, as schema.Schema) (*schema.Batch, error) {
	f, err := Open(context.Background(), BytesSource("f.parquet", data))
	if err != nil {
		return nil, err
	}
	if as == nil {
		as = f.Schema()
	}
	all := schema.NewBatch(as)
	for b, err := range f.Batches(context.Background(), as) {
		if err != nil {
			return nil, err
		}
		all.AppendRows(b, schema.Span{To: b.Rows})
	}
	return all, nil
}

func refused(t *testing.T, err error, class fault.Class, words string) {
	t.Helper()
	if _, named := errors.AsType[*SourceError](err); !named || !errors.Is(err, class) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want a source's error of class %q with %q", err, class, words)
	}
}

func TestColumnsAreMatchedByName(t *testing.T) {
	from := columns(t, "a int32 not null, l list<struct<x int32, deep list<int32>>>, s string")
	data, _ := write(t, WriteOptions{Schema: from}, batchOf(from,
		[]slot{{value: 1}, {value: 300}, {value: 3}},
		[]slot{{value: 7}, {def: 2, rep: 1}, {def: 0}, {def: 1}},
		[]slot{{value: 8}, {value: 9, rep: 2}, {def: 2, rep: 1}, {def: 0}, {def: 1}},
		[]slot{{value: "x"}, {value: "y"}, {}}))

	to := columns(t, "s bytes, more list<string>, l list<struct<deep list<int64 not null>, y string, x int64>>, a int64")
	got, err := batches(data, to)
	must(t, err)
	same(t, got, batchOf(to,
		[]slot{{value: "x"}, {value: "y"}, {}},
		[]slot{{}, {}, {}},
		[]slot{{value: 8}, {value: 9, rep: 2}, {def: 2, rep: 1}, {def: 0}, {def: 1}},
		[]slot{{def: 3}, {def: 2, rep: 1}, {def: 0}, {def: 1}},
		[]slot{{value: 7}, {def: 2, rep: 1}, {def: 0}, {def: 1}},
		[]slot{{value: 1}, {value: 300}, {value: 3}}))

	const list = "l list<struct<x int32, deep list<int32>>>"
	for text, words := range map[string]string{
		"a int32, " + list:                                `column "s" is not among`,
		"a int32, s string, l list<struct<x int32>>":      `column "l.element.deep" is not among`,
		"a int32, s string, n int32 not null, " + list:    `column "n" is missing`,
		"a string, s string, " + list:                     `column "a" is int32 in the file`,
		"a int8, s string, " + list:                       `row 2, column "a"`,
		"a int32, s string not null, " + list:             `row 3, column "s"`,
		"a int32, s string, " + list + " not null":        `row 2, column "l.element.x"`,
		"a int32, s string, l map<string, list<int32>>  ": `column "l" is list<`,
	} {
		_, err := batches(data, columns(t, text))
		refused(t, err, fault.Invalid, words)
	}
}

func TestImpossibleRowsAreRefused(t *testing.T) {
	s := columns(t, "s string")
	data, _ := write(t, WriteOptions{Schema: s}, batchOf(s, []slot{{value: "ok"}, {value: "\xc3"}, {value: "\xa9"}}))
	_, err := batches(data, nil)
	refused(t, err, fault.Invalid, `row 2, column "s": the value is not valid UTF-8`)

	s = columns(t, "m map<int32, int32>")
	data, _ = write(t, WriteOptions{Schema: s}, batchOf(s, []slot{{value: 1}, {value: 2, rep: 1}}, []slot{{value: 1}}))
	_, err = batches(data, nil)
	refused(t, err, fault.Corrupt, "levels of a nested column do not agree")
}

func withFooter(footer []byte) []byte {
	return slices.Concat([]byte(magic), footer, binary.LittleEndian.AppendUint32(nil, uint32(len(footer))), []byte(magic))
}

func TestBadFilesAreRefusedByName(t *testing.T) {
	good, _ := write(t, WriteOptions{Schema: objecttest.LogSchema}, objecttest.Logs(0, 100))
	flipped := bytes.Clone(good)
	flipped[len(good)/3] ^= 1
	deep := footer{version: []byte("1"), elements: slices.Repeat([]element{{name: "n", physical: unset, children: 1}}, 1000)}
	for name, c := range map[string]struct {
		data  []byte
		class fault.Class
		words string
	}{
		"empty":       {nil, fault.Corrupt, "not a Parquet file"},
		"cut short":   {good[:len(good)-1], fault.Corrupt, "cut short"},
		"bit flip":    {flipped, fault.Corrupt, "checksum"},
		"encrypted":   {append(bytes.Clone(good[:len(good)-1]), 'E'), fault.Invalid, "encrypted"},
		"newer":       {bytes.Replace(good, []byte(versionKey+"\x18\x011"), []byte(versionKey+"\x18\x012"), 1), fault.TooNew, "upgrade"},
		"long footer": {[]byte("PAR1....\xff\xff\xff\x7fPAR1"), fault.Corrupt, "longer than the file"},
		"deep thrift": {withFooter(bytes.Repeat([]byte{0xFC}, 1<<20)), fault.Corrupt, "cannot be parsed"},
		"deep schema": {withFooter(deep.marshal(nil, nil)), fault.OverLimit, "nest deeper"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := batches(c.data, nil)
			refused(t, err, c.class, c.words)
		})
	}
}

func TestAPageCannotClaimMoreThanItCouldHold(t *testing.T) {
	h := pageHeader{kind: format.DataPage, size: 1 << 29, stored: 5, slots: 1}
	if err := decodePage(t, &h, []byte("\x80\x80\x80\x80\x02"), format.Snappy, schema.Int64, 0); !errors.Is(err, fault.Corrupt) || !strings.Contains(err.Error(), "is said to hold") {
		t.Errorf("got %v", err)
	}
}

func TestARepeatedLargeValueIsReadInSmallBatches(t *testing.T) {
	s := columns(t, "s string not null")
	one := NewBlock(batchOf(s, []slot{{value: strings.Repeat("x", 100_000)}}))
	var out bytes.Buffer
	w := NewWriter(&out, s, nil, Zstd)
	must(t, w.WriteRows([]*Block{one}, make([]Pick, 600)))
	_, err := w.Close()
	must(t, err)
	f, err := Open(t.Context(), BytesSource("f", out.Bytes()))
	must(t, err)
	f.groups[0].note.RawBytes = 1 // as a dictionary makes it look in another writer's file
	rows := 0
	for b, err := range f.Batches(t.Context(), s) {
		must(t, err)
		if rows += b.Rows; b.Size() > 2*batchBytes {
			t.Fatalf("a batch has %d bytes", b.Size())
		}
	}
	if rows != 600 {
		t.Errorf("got %d rows", rows)
	}
}

func TestVerifyFindsEachFault(t *testing.T) {
	s, key := objecttest.LogSchema, schema.Key{{Name: "id"}}
	data, good := write(t, WriteOptions{Schema: s, Key: key}, objecttest.Logs(0, 100))
	for words, spoil := range map[string]func(*Summary){
		"bytes, not": func(s *Summary) { s.Bytes++ },
		"checksum":   func(s *Summary) { s.Checksum++ },
		"rows, not":  func(s *Summary) { s.Rows++ },
		"zonemap":    func(s *Summary) { s.Bounds.Max = s.Bounds.Min },
	} {
		want := good
		spoil(&want)
		refused(t, Verify(t.Context(), BytesSource("f", data), s, key, want), fault.Corrupt, words)
	}
	refused(t, Verify(t.Context(), BytesSource("f", data), s, schema.Key{{Name: "user_id"}}, good), fault.Corrupt, "not in the order")
}

func TestAFileThatChangesIsNotRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	data, _ := write(t, WriteOptions{Schema: objecttest.LogSchema})
	must(t, os.WriteFile(path, data, 0o600))
	src, err := FileSource(path)
	must(t, err)
	_, err = Open(t.Context(), src)
	must(t, err)
	must(t, os.WriteFile(path, append(data, data...), 0o600))
	if _, err = Open(t.Context(), src); err == nil || !strings.Contains(err.Error(), "changed") {
		t.Errorf("got %v", err)
	}
}

func TestOldestLevelEncoding(t *testing.T) {
	d := hybridDecoder{width: 3, data: fromBitPacked(nil, []byte{0b00000101, 0b00111001, 0b01110111}, 8, 3)}
	got := make([]uint8, 8)
	if must(t, d.readLevels(got, 7)); !slices.Equal(got, []uint8{0, 1, 2, 3, 4, 5, 6, 7}) {
		t.Errorf("got %v", got)
	}
}

func TestOlderLayoutsOfLists(t *testing.T) {
	list := element{name: "l", physical: unset, children: 1, repetition: format.Optional, meaning: schema.Type{Kind: schema.List}}
	group := func(name string, children int) element {
		return element{name: name, physical: unset, children: children, repetition: format.Repeated}
	}
	leaf := func(name string, repetition format.FieldRepetitionType) element {
		return element{name: name, physical: format.Int32, repetition: repetition}
	}
	for want, elements := range map[string][]element{
		"l list<int32 not null> not null":           {leaf("l", format.Repeated)},
		"l list<int32 not null>":                    {list, leaf("x", format.Repeated)},
		"l list<int32>":                             {list, group("bag", 1), leaf("x", format.Optional)},
		"l list<struct<x int32> not null>":          {list, group("array", 1), leaf("x", format.Optional)},
		"l list<struct<y int32> not null>":          {list, group("l_tuple", 1), leaf("y", format.Optional)},
		"l list<struct<x int32, y int32> not null>": {list, group("item", 2), leaf("x", format.Optional), leaf("y", format.Optional)},
	} {
		got, _, err := readSchema(append([]element{group("root", 1)}, elements...))
		if err != nil || got.String() != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
}
