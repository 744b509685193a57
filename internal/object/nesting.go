package object

import "github.com/sinter-io/sinter/internal/schema"

// nesting is what the levels of one leaf have to agree with. Code that assembles rows relies on it, so a file is not
// taken at its word.
type nesting struct {
	// filled gives, for each repetition level, the definition level at which that list has an item.
	filled []uint8
	// sharedDef and sharedRep are the levels of the innermost field that also encloses the leaf before.
	sharedDef, sharedRep uint8
}

func nestingOf(s schema.Schema) []nesting {
	var all []nesting
	var next nesting
	var walk func(fields []schema.Field, def uint8, filled []uint8)
	walk = func(fields []schema.Field, def uint8, filled []uint8) {
		for i, f := range fields {
			if i > 0 {
				next.sharedDef, next.sharedRep = def, uint8(len(filled)-1)
			}
			inner := def
			if f.Nullable {
				inner++
			}
			switch f.Type.Kind {
			case schema.Struct:
				walk(f.Type.Fields, inner, filled)
			case schema.List, schema.Map:
				walk(f.Type.Fields, inner+1, append(filled[:len(filled):len(filled)], inner+1))
			default:
				next.filled = filled
				all = append(all, next)
			}
		}
	}
	walk(s, 0, []uint8{0})
	return all
}

// holds reports whether the levels of columns[i] describe real rows, and the same ones as those of the leaf before.
func (n *nesting) holds(columns []Column, i int) bool {
	c := &columns[i]
	for slot, rep := range c.Rep {
		if rep > 0 && min(c.Def[slot], c.Def[slot-1]) < n.filled[rep] {
			return false
		}
	}
	if n.sharedDef == 0 {
		return true
	}
	before := &columns[i-1]
	for a, b := 0, 0; ; a, b = a+1, b+1 {
		for lookUp(before.Rep, a) > n.sharedRep {
			a++
		}
		for lookUp(c.Rep, b) > n.sharedRep {
			b++
		}
		if a == len(before.Def) || b == len(c.Def) {
			return a == len(before.Def) && b == len(c.Def)
		}
		if lookUp(before.Rep, a) != lookUp(c.Rep, b) || min(before.Def[a], n.sharedDef) != min(c.Def[b], n.sharedDef) {
			return false
		}
	}
}
