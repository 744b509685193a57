package object

import (
	"math/bits"
	"sync"
	"unsafe"

	"github.com/sinter-io/sinter/internal/schema"
)

// Fresh memory costs a page fault every 4 KiB, and garbage doubles the heap, so buffers are pooled. There are four
// classes of size to each doubling.
const (
	minPooled = 1 << 8
	maxPooled = 1 << 27
)

var pools [4 * 28]sync.Pool

type word interface {
	~uint8 | ~uint16 | ~int32 | ~uint32 | ~int64 | ~uint64 | ~float32 | ~float64
}

// classOf returns the largest class whose buffers have at most size bytes.
func classOf(size int) int {
	shift := bits.Len(uint(size)) - 3
	return 4*shift + size>>shift&3
}

func classSize(class int) int { return (4 + class&3) << (class / 4) }

// take returns n elements of undefined content.
func take[T word](n int) []T {
	width := int(unsafe.Sizeof(T(0)))
	if n*width > maxPooled {
		return make([]T, n)
	}
	class := classOf(max(n*width, minPooled)-1) + 1
	first, ok := pools[class].Get().(*byte)
	if !ok {
		first = unsafe.SliceData(make([]byte, classSize(class)))
	}
	return view[T](unsafe.Slice(first, classSize(class)))[:n]
}

// release gives up a buffer that nothing else refers to.
func release[T word](s []T) {
	if p := view[byte](s[:cap(s)]); len(p) >= minPooled && len(p) <= maxPooled {
		pools[classOf(len(p))].Put(unsafe.SliceData(p))
	}
}

// reserve makes room for n more elements in a buffer that nothing else refers to.
func reserve[T word](s []T, n int) []T {
	if n <= cap(s)-len(s) {
		return s
	}
	larger := take[T](max(len(s)+n, len(s)+len(s)/2))[:len(s)]
	copy(larger, s)
	release(s)
	return larger
}

// extend adds n elements of undefined content to a buffer that nothing else refers to, and returns them.
func extend[T word](s *[]T, n int) []T {
	at := len(*s)
	*s = reserve(*s, n)[:at+n]
	return (*s)[at:]
}

// view reads memory as another type. Vectors are little-endian, as every supported machine is.
func view[To, From word](s []From) []To {
	n := uintptr(len(s)) * unsafe.Sizeof(From(0)) / unsafe.Sizeof(To(0))
	if n == 0 {
		return nil
	}
	return unsafe.Slice((*To)(unsafe.Pointer(unsafe.SliceData(s))), n)
}

func fill[T word](s []T, value T) {
	const seed = 32
	for i := range s[:min(len(s), seed)] {
		s[i] = value
	}
	for done := seed; done < len(s); done *= 2 {
		copy(s[done:], s[:done])
	}
}

// newVector returns an empty vector whose memory comes from the pool.
func newVector(width int, maxDef, maxRep uint8) schema.Vector {
	v := schema.Vector{Width: width, MaxDef: maxDef, MaxRep: maxRep}
	if width == 0 {
		extend(&v.Offsets, 1)[0] = 0
	}
	return v
}

// lengths is how much of each buffer a vector used.
type lengths struct{ data, offsets, def, rep int }

func lengthsOf(v *schema.Vector) lengths {
	return lengths{len(v.Data), len(v.Offsets), len(v.Def), len(v.Rep)}
}

// expect makes room for a little more than another vector took, which saves growing in steps.
func (l lengths) expect(v *schema.Vector) {
	v.Data = reserve(v.Data, l.data+l.data/16-len(v.Data))
	v.Offsets = reserve(v.Offsets, l.offsets+l.offsets/16-len(v.Offsets))
	v.Def = reserve(v.Def, l.def+l.def/16-len(v.Def))
	v.Rep = reserve(v.Rep, l.rep+l.rep/16-len(v.Rep))
}

func releaseVector(v *schema.Vector) {
	release(v.Data)
	release(v.Offsets)
	release(v.Def)
	release(v.Rep)
	*v = schema.Vector{}
}
