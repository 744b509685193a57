package merge

import (
	"fmt"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
)

// union is fields that hold the rows of several files, matched by name.
type union struct {
	members []*member
	byName  map[string]*member
	files   int
}

type member struct {
	schema.Field        // without the fields inside it
	origin       string // the file that gave it its type
	files        int
	inside       union
}

// add takes in the fields of one more file. Types may differ in width only.
func (u *union) add(fields []schema.Field, file, path string) error {
	if u.files++; u.byName == nil {
		u.byName = map[string]*member{}
	}
	for _, f := range fields {
		bare := f
		bare.Type.Fields = nil
		m := u.byName[f.Name]
		if m == nil {
			m = &member{Field: bare, origin: file}
			u.members, u.byName[f.Name] = append(u.members, m), m
		}
		wider, ok := schema.Wider(m.Type, bare.Type)
		if !ok {
			return fault.Invalid.Errorf("column %q is %s in %s but %s in %s; compact them apart, or rewrite one of them",
				path+f.Name, m.field(u.files).Type, m.origin, f.Type, file)
		}
		if !wider.Equal(m.Type) {
			m.Type, m.origin = wider, file
		}
		if m.files, m.Nullable = m.files+1, m.Nullable || f.Nullable; m.ID != f.ID {
			m.ID = 0
		}
		if f.Type.Nested() {
			if err := m.inside.add(f.Type.Fields, file, path+f.Name+"."); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *member) field(files int) schema.Field {
	f := m.Field
	f.Type.Fields, f.Nullable = m.inside.fields(), f.Nullable || m.files < files
	return f
}

func (u *union) fields() (fields []schema.Field) {
	for _, m := range u.members {
		fields = append(fields, m.field(u.files))
	}
	return fields
}

// schema keeps the files' field ids if they all agree, since a table format may know the columns by them.
func (u *union) schema() (schema.Schema, error) {
	s := schema.Schema(u.fields())
	if err := s.Validate(); err != nil {
		return nil, fault.Invalid.Wrap(fmt.Errorf("the files' columns taken together: %w", err))
	}
	seen := map[schema.FieldID]bool{0: true}
	var clashes func(f schema.Field) bool
	clashes = func(f schema.Field) bool {
		taken := seen[f.ID]
		seen[f.ID] = true
		return taken || slices.ContainsFunc(f.Type.Fields, clashes)
	}
	if slices.ContainsFunc(s, clashes) {
		return s.WithIDs(), nil
	}
	return s, nil
}
