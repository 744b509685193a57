package revise

import (
	"context"
	"encoding/binary"
	"encoding/hex"

	"github.com/cespare/xxhash/v2"

	"github.com/sinter-io/sinter/parts"
)

// Sum returns a checksum of the live rows of the objects, in their order. How the rows are spread over parts, objects
// and batches makes no difference to it.
func (p *Partition) Sum(ctx context.Context, objects []Object) (parts.Sum, error) {
	// For each leaf: its values, their lengths, and its two kinds of level.
	streams := make([][4]xxhash.Digest, len(p.Definition.Schema.Leaves()))
	for i := range streams {
		for j := range streams[i] {
			streams[i][j].Reset()
		}
	}
	var sum parts.Sum
	var lengths []byte
	for b, err := range p.Scan(ctx, objects, nil, nil) {
		if err != nil {
			return sum, err
		}
		sum.Rows += int64(b.Rows)
		for i, v := range b.Vectors {
			lengths = lengths[:0]
			for slot := 1; v.Width == 0 && slot < len(v.Offsets); slot++ {
				lengths = binary.LittleEndian.AppendUint32(lengths, v.Offsets[slot]-v.Offsets[slot-1])
			}
			for j, data := range [][]byte{v.Data, lengths, v.Def, v.Rep} {
				_, _ = streams[i][j].Write(data) // a hash takes everything
			}
		}
	}
	all := xxhash.New()
	for i := range streams {
		for j := range streams[i] {
			_, _ = all.Write(streams[i][j].Sum(nil))
		}
	}
	sum.Hash = hex.EncodeToString(all.Sum(nil))
	return sum, nil
}
