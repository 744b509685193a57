package schema

import "strings"

// Text spells an end of a zonemap for a person: the values of the key's columns, with "…" where it has been clipped.
func (k Key) Text(s Schema, encoded []byte) string {
	var values []string
	for _, c := range k {
		column := s.Index(c.Name)
		if column < 0 || len(encoded) == 0 {
			return strings.Join(append(values, "…"), ", ")
		}
		if encoded[0] == markNull {
			values, encoded = append(values, "NULL"), encoded[1:]
			continue
		}
		value, known, n := c.decodeBound(s[column].Type, encoded)
		text := ""
		if known {
			text = string(s[column].Type.AppendText(nil, value))
		}
		if n == 0 {
			return strings.Join(append(values, text+"…"), ", ")
		}
		values, encoded = append(values, text), encoded[n:]
	}
	return strings.Join(values, ", ")
}
