package merge

import (
	"iter"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

// Write cuts batches that are in key order into objects, as [Merge] would. It ignores the job's runs.
func Write(job Job, batches iter.Seq2[*schema.Batch, error]) ([]Output, error) {
	k, err := newKernel(job.Schema, job.Key, job.Limits)
	if err != nil {
		return nil, err
	}
	defer k.close()
	s, err := k.newSink(job.Codec, job.ObjectSize, job.Create, job.Progress)
	if err != nil {
		return nil, err
	}
	defer s.abandon()
	var picks []object.Pick
	var rows int64
	for b, err := range batches {
		if err != nil {
			return nil, err
		}
		for len(picks) < b.Rows {
			picks = append(picks, object.Pick{Row: uint32(len(picks))})
		}
		if err := s.write([]*object.Block{object.NewBlock(b)}, picks[:b.Rows]); err != nil {
			return nil, err
		}
		rows += int64(b.Rows)
	}
	return s.finish(rows)
}
