package schema

// Spans appends the stretches of rows for which keep is set.
func Spans(dst []Span, keep []bool) []Span {
	for row := 0; row < len(keep); row++ {
		from := row
		for row < len(keep) && keep[row] {
			row++
		}
		if row > from {
			dst = append(dst, Span{from, row})
		}
	}
	return dst
}

// Encoder returns a function that does what [Key.Encode] does for one batch, without looking the columns up each time.
func (k Key) Encoder(b *Batch) func(dst []byte, row int) []byte {
	orders, vectors := make([]Order, len(k)), make([]*Vector, len(k))
	for i, c := range k {
		column := b.Schema.Index(c.Name)
		orders[i], vectors[i] = b.Schema[column].Type.Order(), &b.Vectors[b.Schema.FirstLeaf(column)]
	}
	return func(dst []byte, row int) []byte {
		for i, c := range k {
			dst = c.Encode(dst, orders[i], vectors[i], row)
		}
		return dst
	}
}
