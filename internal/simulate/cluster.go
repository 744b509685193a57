package simulate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/scheduler"
)

// jobLatency is what a merge or an upload takes besides its bytes: round trips to the store, the disk and etcd.
const jobLatency = 30 * time.Millisecond

// cluster is the replicas, with what they hold and what they are doing.
type cluster struct {
	replicas []scheduler.Replica
	workers  map[parts.Replica]*worker
	held     map[parts.Name]*local // the materialized parts
	jobs     []job
}

// worker is one replica: when each of its queues will be empty, and the bytes on its disk.
type worker struct {
	shortLane, anyLane, uplink time.Duration
	disk                       int64
}

// local is the result of a merge.
type local struct {
	parts.Manifest
	part      *parts.Part
	size      parts.Size
	files     []int64 // the sizes of the objects that are not carried
	bytes     int64   // and their sum
	uploading bool
}

// job is a merge, or with a reason an upload, that ends at a known time.
type job struct {
	ends   time.Duration
	result *local
	reason scheduler.Reason
}

func newCluster(replicas int) cluster {
	c := cluster{workers: map[parts.Replica]*worker{}, held: map[parts.Name]*local{}}
	for i := range replicas {
		name := parts.Replica(fmt.Sprintf("r%d", i+1))
		c.replicas, c.workers[name] = append(c.replicas, scheduler.Replica{Name: name}), &worker{}
	}
	return c
}

func (c *cluster) copies() []parts.Copy {
	copies := make([]parts.Copy, 0, len(c.held))
	for name, l := range c.held {
		copies = append(copies, parts.Copy{Name: name, Added: l.part.Added, Replica: l.part.Merge.Holder, Size: l.size})
	}
	return copies
}

func (c *cluster) nextJob() time.Duration {
	next := never
	for _, j := range c.jobs {
		next = min(next, j.ends)
	}
	return next
}

// queue puts work at the end of a queue, and returns when it is done.
func (s *simulation) queue(free *time.Duration, bytes, speed int64) time.Duration {
	seconds := min(float64(bytes)/float64(speed), maxDuration.Seconds())
	*free = min(max(*free, s.now)+time.Duration(seconds*float64(time.Second)), 100*maxDuration)
	return *free + jobLatency
}

// act does what the replicas would do with a decision.
func (s *simulation) act(decision scheduler.Decision) error {
	for _, u := range decision.Uploads {
		if l := s.held[u.Part.Name]; !l.uploading {
			l.uploading = true
			s.jobs = append(s.jobs, job{s.queue(&s.workers[l.part.Merge.Holder].uplink, l.bytes, s.UploadSpeed), l, u.Reason})
		}
	}
	for _, m := range decision.Merges {
		if err := s.propose(m); err != nil {
			return err
		}
	}
	return s.doChores(decision.Chores)
}

func (s *simulation) propose(m scheduler.Merge) error {
	if err := s.append(parts.Entry{Replica: m.Holder, AddVolatile: &parts.AddVolatile{Merge: m.Merge, Estimate: m.Estimate}}); err != nil {
		return err
	}
	l := &local{part: s.state.Find(m.Name())}
	l.Manifest = s.merge(l.part)
	l.size = parts.Total(l.Objects)
	for _, o := range l.Objects {
		if !l.Carries(o) {
			l.files, l.bytes = append(l.files, o.Bytes), l.bytes+o.Bytes
		}
	}
	s.result.MergedBytes += l.bytes
	s.result.Policies[m.Policy] = s.result.Policies[m.Policy].plus(l.bytes)

	w := s.workers[m.Holder]
	lane := &w.anyLane
	if m.Estimate.Weight() < longMerge && w.shortLane <= max(w.anyLane, s.now) {
		lane = &w.shortLane
	}
	s.jobs = append(s.jobs, job{ends: s.queue(lane, l.bytes, s.MergeSpeed), result: l})
	return nil
}

func (s *simulation) doChores(chores scheduler.Chores) error {
	if len(chores.Retire) > 0 {
		if err := s.append(parts.Entry{RetireChanges: &parts.RetireChanges{Changes: chores.Retire}}); err != nil {
			return err
		}
	}
	if len(chores.Tombstones) == 0 {
		return nil
	}
	var entry parts.MergeTombstones
	var size parts.Size
	var keys span
	for _, c := range chores.Tombstones {
		entry.Sources, size = append(entry.Sources, c.Added), size.Plus(parts.Total(c.Objects))
		keys.max = max(keys.max, spanOf(&c.Objects[0]).max)
	}
	entry.Objects = []parts.Object{s.newObject(size.Rows, size.Bytes, keys)}
	s.write(&s.result.Tombstones, size.Bytes, 1)
	return s.append(parts.Entry{MergeTombstones: &entry})
}

func (s *simulation) finishJobs() error {
	slices.SortStableFunc(s.jobs, func(a, b job) int { return cmp.Compare(a.ends, b.ends) })
	for len(s.jobs) > 0 && s.jobs[0].ends <= s.now {
		j := s.jobs[0]
		if s.jobs = s.jobs[1:]; j.reason == "" {
			s.materialized(j.result)
		} else if err := s.uploaded(j.result, j.reason); err != nil {
			return err
		}
	}
	return nil
}

func (s *simulation) materialized(l *local) {
	w := s.workers[l.part.Merge.Holder]
	s.held[l.part.Name], w.disk = l, w.disk+l.bytes
	s.result.PeakDiskBytes = max(s.result.PeakDiskBytes, w.disk)
	for _, source := range l.part.Merge.Sources {
		s.release(source)
	}
}

func (c *cluster) release(name parts.Name) {
	if l := c.held[name]; l != nil {
		c.workers[l.part.Merge.Holder].disk -= l.bytes
		delete(c.held, name)
	}
}

// uploaded ends an upload. One that a later merge has overtaken is paid for in full, and adds nothing to the state.
func (s *simulation) uploaded(l *local, reason scheduler.Reason) error {
	for _, size := range l.files {
		s.write(&s.result.Merges, size, uploadRequests(size))
	}
	s.result.Uploads[string(reason)] = s.result.Uploads[string(reason)].plus(l.bytes)
	if s.held[l.part.Name] != l {
		return nil
	}
	s.release(l.part.Name)
	err := s.append(parts.Entry{Replica: l.part.Merge.Holder, UpsertPart: &parts.UpsertPart{
		Name: l.part.Name, Added: l.part.Added, Objects: l.Objects, Carried: l.Carried, Reason: string(reason),
	}})
	if errors.Is(err, fault.Conflict) {
		return s.append(parts.Entry{DropVolatile: &parts.DropVolatile{Name: l.part.Name, Added: l.part.Added}})
	}
	return err
}

// uploadRequests counts the pieces of a multipart upload, and the requests that begin and complete it.
func uploadRequests(size int64) int64 {
	if size <= pieceSize {
		return 1
	}
	return (size+pieceSize-1)/pieceSize + 2
}
