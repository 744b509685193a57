package merge

import (
	"encoding/binary"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// StampID is the id of a column that tells where a row came from. It must be the last of a schema, and a nullable
// int64. Wherever it is null or missing in an object, it reads as that object's Stamp.
const StampID schema.FieldID = 2_000_000_000

// WithStamp returns a schema that has the stamp as one more column.
func WithStamp(s schema.Schema) schema.Schema {
	name := "_block"
	for s.Index(name) >= 0 {
		name = "_" + name
	}
	return append(s[:len(s):len(s)], schema.Field{ID: StampID, Name: name, Type: schema.Type{Kind: schema.Int64}, Nullable: true})
}

// stamp fills in the stamp column of a block, if it has one.
func (k *kernel) stamp(b *object.Block, in *input) {
	if n := len(k.schema); n == 0 || k.schema[n-1].ID != StampID || in.match != object.ByID {
		return
	}
	v := b.Columns[len(b.Columns)-1].Flat()
	for row := range b.Rows {
		if v.IsNull(row) {
			binary.LittleEndian.PutUint64(v.Value(row), in.stamp)
			v.Def[row] = v.MaxDef
		}
	}
}
