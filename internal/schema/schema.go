package schema

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

// Limits on a schema.
const (
	MaxLeaves     = 10_000
	MaxDepth      = 64
	MaxNameLength = 1024
	MaxPrecision  = 76
	MaxFixed      = 1 << 20
)

// FieldID names a field for good: it is written to every object and survives a rename.
type FieldID int32

// Field is a column, or a field inside a nested one.
type Field struct {
	ID       FieldID `json:"id"`
	Name     string  `json:"name"`
	Type     Type    `json:"type"`
	Nullable bool    `json:"nullable,omitempty"`
}

// Equal reports whether two fields have the same name, type and nullability. Ids do not count.
func (f Field) Equal(o Field) bool {
	return f.Name == o.Name && f.Nullable == o.Nullable && f.Type.Equal(o.Type)
}

func (f Field) typeString() string {
	if f.Nullable {
		return f.Type.String()
	}
	return f.Type.String() + " not null"
}

// Schema is the columns of a table or file, in order. It is never changed in place.
type Schema []Field

// String spells the schema as a column list.
func (s Schema) String() string { return joinFields(s) }

// Equal reports whether two schemas have equal columns in the same order.
func (s Schema) Equal(o Schema) bool { return slices.EqualFunc(s, o, Field.Equal) }

// Index returns the place of the column with exactly this name, or -1.
func (s Schema) Index(name string) int {
	return slices.IndexFunc(s, func(f Field) bool { return f.Name == name })
}

// WithIDs returns a copy whose fields are numbered from 1: first the columns, then what is inside them.
func (s Schema) WithIDs() Schema {
	next := FieldID(1)
	return numberFields(s, &next)
}

func numberFields(fields []Field, next *FieldID) []Field {
	out := slices.Clone(fields)
	for i := range out {
		out[i].ID = *next
		*next++
	}
	for i := range out {
		out[i].Type.Fields = numberFields(out[i].Type.Fields, next)
	}
	return out
}

// Validate checks that the schema is well formed and within the limits.
func (s Schema) Validate() error {
	if len(s) == 0 {
		return errors.New("a schema needs at least one column")
	}
	leaves := 0
	return validateFields(s, 1, &leaves)
}

func validateFields(fields []Field, depth int, leaves *int) error {
	if depth > MaxDepth {
		return fmt.Errorf("types nest deeper than the limit of %d", MaxDepth)
	}
	seen := make(map[string]bool, len(fields))
	for _, f := range fields {
		if f.Name == "" || len(f.Name) > MaxNameLength || !utf8.ValidString(f.Name) {
			return fmt.Errorf("column name %.40q must be 1 to %d bytes of UTF-8", f.Name, MaxNameLength)
		}
		if seen[f.Name] {
			return fmt.Errorf("column %q appears twice", f.Name)
		}
		seen[f.Name] = true
		if err := f.Type.validate(); err != nil {
			return fmt.Errorf("column %q: %w", f.Name, err)
		}
		if f.Type.Nested() {
			if err := validateFields(f.Type.Fields, depth+1, leaves); err != nil {
				return err
			}
		} else if *leaves++; *leaves > MaxLeaves {
			return fmt.Errorf("there are more columns than the limit of %d", MaxLeaves)
		}
	}
	return nil
}

func (t Type) validate() error {
	switch t.Kind {
	case Null, Bool, Int8, Int16, Int32, Int64, Uint8, Uint16, Uint32, Uint64, Float16, Float32, Float64,
		String, JSON, Enum, Bytes, BSON, UUID, Date, Int96, Interval:
	case Decimal:
		if t.Precision < 1 || t.Precision > MaxPrecision || t.Scale < 0 || t.Scale > t.Precision {
			return fmt.Errorf("%s needs a precision of 1 to %d and a scale no greater", t, MaxPrecision)
		}
	case Fixed:
		if t.Length < 1 || t.Length > MaxFixed {
			return fmt.Errorf("%s needs a length of 1 to %d", t, MaxFixed)
		}
	case Time, Timestamp:
		if t.Unit != Millis && t.Unit != Micros && t.Unit != Nanos {
			return fmt.Errorf("%q is not a unit; use ms, us or ns", t.Unit)
		}
	case List:
		if len(t.Fields) != 1 {
			return errors.New("a list needs one element type")
		}
	case Map:
		if len(t.Fields) != 2 || t.Fields[0].Nullable {
			return errors.New("a map needs a key type that is never null, and a value type")
		}
	case Struct:
		if len(t.Fields) == 0 {
			return errors.New("a struct needs at least one field")
		}
	default:
		return fmt.Errorf("%q is not a type that this version knows", t.Kind)
	}
	return nil
}

// Leaf is a field that holds values itself. Each has one [Vector] in a batch and one column chunk in a row group.
type Leaf struct {
	Field
	Column int      // the column that it is, or is inside of
	Path   []string // field names from the column down
	// MaxDef and MaxRep are its highest Parquet definition and repetition levels, with lists and maps in the
	// three-level layout: each nullable field adds a definition level, and each list or map one of both.
	MaxDef, MaxRep uint8
}

// Leaves lists the schema's leaves, depth first.
func (s Schema) Leaves() []Leaf {
	leaves := make([]Leaf, 0, len(s))
	for i, f := range s {
		leaves = appendLeaves(leaves, f, Leaf{Column: i})
	}
	return leaves
}

func appendLeaves(leaves []Leaf, f Field, at Leaf) []Leaf {
	at.Field, at.Path = f, append(slices.Clip(at.Path), f.Name)
	if f.Nullable {
		at.MaxDef++
	}
	if !f.Type.Nested() {
		return append(leaves, at)
	}
	if f.Type.Kind != Struct {
		at.MaxDef++
		at.MaxRep++
	}
	for _, child := range f.Type.Fields {
		leaves = appendLeaves(leaves, child, at)
	}
	return leaves
}

// LeafCount is the number of leaves in a field of this type.
func (t Type) LeafCount() int {
	if !t.Nested() {
		return 1
	}
	n := 0
	for _, f := range t.Fields {
		n += f.Type.LeafCount()
	}
	return n
}

// FirstLeaf returns the place of a column's first leaf among [Schema.Leaves].
func (s Schema) FirstLeaf(column int) int {
	n := 0
	for _, f := range s[:column] {
		n += f.Type.LeafCount()
	}
	return n
}
