package scan

import (
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/parts"
)

// Memory is about what the scan holds at once, judged by the log alone: pages and blocks of each part of a partition,
// and a batch on its way out. With groups it also holds a row group of its output, as Parquet needs.
func (s *Scan) Memory(remote, groups bool) int64 {
	const batchRows, least = 8192, 256 << 10
	all, read := len(s.view.Definition().Schema.Leaves()), len(s.Schema.Leaves())
	read = min(all, read+len(s.view.Definition().Key))
	source := int64(read*(2*object.PageSize(all)+object.LocalSegment) + 3*object.BlockSize(read))
	var most int64
	var total parts.Size
	for _, set := range s.partitions() {
		var held, row int64
		for _, p := range set.Active() {
			total, row = total.Plus(p.Size), max(row, p.Size.RawBytes/max(p.Size.Rows, 1))
			if held += min(source+3*row, 3*p.Size.RawBytes); remote {
				held += min(p.Size.Bytes, 2*object.SmallRemote)
			}
		}
		most = max(most, min(held, s.limits.Memory)+min(3*batchRows*row, 2*held))
	}
	if groups {
		most += min(total.Bytes, object.GroupBytes/2)
	}
	return least + most
}
