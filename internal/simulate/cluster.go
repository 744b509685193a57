package simulate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/limit"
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
	waiting  map[parts.Name]time.Duration // since when a merge has lacked a holder with room, by its first source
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

func (l *local) sum() *parts.Sum { return &parts.Sum{Rows: l.size.Rows} }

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
	for _, u := range decision.Due {
		if l := s.held[u.Part.Name]; !l.uploading {
			l.uploading = true
			s.jobs = append(s.jobs, job{s.queue(&s.workers[l.part.Merge.Holder].uplink, l.bytes, s.UploadSpeed), l, u.Reason})
		}
	}
	if err := s.claim(decision.Merges); err != nil {
		return err
	}
	return s.doChores(decision.Chores)
}

// lane is one replica's merges of one sort.
type lane struct {
	replica parts.Replica
	long    bool
}

// claim proposes the merges that a replica has room for: their best holder, or after some patience any other.
func (s *simulation) claim(merges []scheduler.Merge) error {
	waited := s.waiting
	if s.waiting = nil; len(merges) == 0 {
		return nil
	}
	s.waiting = map[parts.Name]time.Duration{}
	backlog := map[lane]int{}
	// A merge that ends within this tick would have made room before the next.
	count := func(j job) {
		if p := j.result.part; j.reason == "" && j.ends > s.now+s.tick {
			backlog[lane{p.Merge.Holder, p.Size.Weight() >= limit.LongMerge}]++
		}
	}
	for _, j := range s.jobs {
		count(j)
	}
	for _, m := range merges {
		if m.Waits != "" {
			continue
		}
		long := m.Estimate.Weight() >= limit.LongMerge
		hasRoom := func(r scheduler.Replica) bool { return backlog[lane{r.Name, long}] < limit.Backlog(long) }
		if !hasRoom(scheduler.Replica{Name: m.Holder}) {
			since, ok := waited[m.Sources[0]]
			if !ok {
				since = s.now
			}
			other := -1
			if s.now-since >= limit.Patience {
				other = slices.IndexFunc(s.replicas, hasRoom)
			}
			if other < 0 {
				s.waiting[m.Sources[0]] = since
				continue
			}
			m.Holder = s.replicas[other].Name
		}
		if err := s.propose(m); err != nil {
			return err
		}
		count(s.jobs[len(s.jobs)-1])
	}
	return nil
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
	free := &w.anyLane
	if m.Estimate.Weight() < limit.LongMerge && w.shortLane <= max(w.anyLane, s.now) {
		free = &w.shortLane
	}
	s.jobs = append(s.jobs, job{ends: s.queue(free, l.bytes, s.MergeSpeed), result: l})
	if !m.Checked() {
		return nil
	}
	return s.append(parts.Entry{Checksum: &parts.Checksum{Name: l.part.Name, Added: l.part.Added, Sum: *l.sum()}})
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
		s.write(&s.result.Merges, size, parts.UploadRequests(size))
	}
	s.result.Uploads[string(reason)] = s.result.Uploads[string(reason)].plus(l.bytes)
	if s.held[l.part.Name] != l {
		return nil
	}
	s.release(l.part.Name)
	err := s.append(parts.Entry{Replica: l.part.Merge.Holder, UpsertPart: &parts.UpsertPart{
		Name: l.part.Name, Added: l.part.Added, Objects: l.Objects, Carried: l.Carried, Reason: string(reason), Sum: l.sum(),
	}})
	if errors.Is(err, fault.Conflict) {
		return s.append(parts.Entry{DropVolatile: &parts.DropVolatile{Name: l.part.Name, Added: l.part.Added}})
	}
	s.live.objects += int64(len(l.Objects))
	return err
}
