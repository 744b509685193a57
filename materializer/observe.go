package materializer

import (
	"context"
	"syscall"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/parts"
)

// linkSources points from the span of a merge to the inserts and earlier merges that made its sources.
func linkSources(span trace.Span, state *parts.State, p *parts.Part) {
	if !span.IsRecording() {
		return
	}
	for _, name := range p.Merge.Sources {
		if source := state.Find(name); source != nil {
			telemetry.Link(span, source.Origin(), telemetry.Part(name.String()))
		}
	}
}

// traceFetch begins the span of a request to a peer.
func traceFetch(ctx context.Context, url string, size int) (_ context.Context, ended func(error)) {
	ctx, span := telemetry.Step(ctx, "peer.get", trace.SpanKindClient, attribute.String("sinter.url", url), telemetry.Bytes(int64(size)))
	return ctx, func(err error) { telemetry.End(span, err) }
}

// Usage returns the bytes that materialized parts take, and those that are free on their file system.
func (d *Disk) Usage() (used, free int64) {
	var stat syscall.Statfs_t
	if syscall.Statfs(d.dir, &stat) == nil {
		free = int64(stat.Bavail * uint64(stat.Bsize))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used, free
}
