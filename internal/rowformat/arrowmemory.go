package rowformat

import "github.com/sinter-io/sinter/internal/object"

// arrowMemory adds up what the reader of a stream holds.
type arrowMemory struct {
	room         object.Room
	body         int64           // of the latest message
	buffers      int64           // that arrow-go has allocated
	dictionaries map[int64]int64 // the bodies that arrow-go keeps, by id
	kept         int64           // their sum
}

// expect asks for room for a message's body, before that is read.
func (a *arrowMemory) expect(m *arrowMessage) error {
	if a.body = m.bodyLength; m.kind == dictionaryMessage {
		if a.dictionaries == nil {
			a.dictionaries = map[int64]int64{}
		}
		if !m.delta {
			a.kept -= a.dictionaries[m.dictionary]
			delete(a.dictionaries, m.dictionary)
		}
		a.dictionaries[m.dictionary] += m.bodyLength
		a.kept, a.body = a.kept+m.bodyLength, 0
	}
	return a.allocate(0)
}

// allocate counts a body twice, since the one before it is still referred to while it is read.
func (a *arrowMemory) allocate(size int) error {
	a.buffers += int64(size)
	return a.room.Take(a.kept + 2*a.body + a.buffers)
}
