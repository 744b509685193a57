package object

// adoptIDs gives the file's columns the field ids that its source names.
func (f *File) adoptIDs() error {
	ids := f.source.FieldIDs
	if len(ids) != len(f.stored) {
		return damaged("it has %d columns, not %d", len(f.stored), len(ids))
	}
	for i := range f.stored {
		f.stored[i].ID = ids[i]
	}
	for i := range f.leaves {
		if leaf := &f.leaves[i]; len(leaf.Path) == 1 {
			leaf.ID = ids[leaf.Column]
		}
	}
	return nil
}
