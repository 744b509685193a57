package predicate

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/big"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

const (
	secondsInDay    = 86_400
	nanosInDay      = secondsInDay * 1_000_000_000
	julianDayOf1970 = 2_440_588
)

// scale relates the values of a type of numbers or times to exact amounts. Times are measured in seconds.
type scale struct {
	order     schema.Order
	width     int
	step      *big.Rat // the amount that a stored 1 stands for
	roughStep float64
}

func newScale(t schema.Type) scale {
	s := scale{order: t.Order(), width: t.Width(), step: big.NewRat(1, 1)}
	switch t.Kind {
	case schema.Decimal:
		s.step.SetFrac(big.NewInt(1), new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(t.Scale)), nil))
	case schema.Date:
		s.step.SetInt64(secondsInDay)
	case schema.Time, schema.Timestamp:
		s.step.SetFrac64(1, t.Unit.PerSecond())
	case schema.Int96:
		s.step.SetFrac64(1, schema.Nanos.PerSecond())
	}
	s.roughStep, _ = s.step.Float64()
	return s
}

func loadSigned(value []byte) int64 {
	if len(value) == 4 {
		return int64(int32(binary.LittleEndian.Uint32(value)))
	}
	return int64(binary.LittleEndian.Uint64(value))
}

func loadUnsigned(value []byte) uint64 {
	if len(value) == 4 {
		return uint64(binary.LittleEndian.Uint32(value))
	}
	return binary.LittleEndian.Uint64(value)
}

func powerOfTwo(bits int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(bits)) }

// amount returns what a value stands for. A float must be finite.
func (s scale) amount(value []byte) *big.Rat {
	n := new(big.Int)
	switch s.order {
	case schema.OrderFloat:
		return new(big.Rat).SetFloat64(schema.LoadFloat(value))
	case schema.OrderSigned:
		n.SetInt64(loadSigned(value))
	case schema.OrderUnsigned:
		n.SetUint64(loadUnsigned(value))
	case schema.OrderInt96:
		n.Mul(big.NewInt(loadSigned(value[8:])-julianDayOf1970), big.NewInt(nanosInDay))
		n.Add(n, big.NewInt(loadSigned(value[:8])))
	default:
		if n.SetBytes(value); value[0] >= 0x80 {
			n.Sub(n, powerOfTwo(8*len(value)))
		}
	}
	amount := new(big.Rat).SetInt(n)
	return amount.Mul(amount, s.step)
}

// store lays out a count of steps as a value, in two's complement.
func (s scale) store(n *big.Int) []byte {
	if s.order == schema.OrderInt96 {
		days, nanos := new(big.Int).DivMod(n, big.NewInt(nanosInDay), new(big.Int))
		value := binary.LittleEndian.AppendUint64(nil, nanos.Uint64())
		return binary.LittleEndian.AppendUint32(value, uint32(days.Int64()+julianDayOf1970))
	}
	value := new(big.Int).Mod(n, powerOfTwo(8*s.width)).FillBytes(make([]byte, s.width))
	if s.order != schema.OrderWide {
		slices.Reverse(value)
	}
	return value
}

// limits returns the least and greatest count of steps that the layout holds.
func (s scale) limits() (least, greatest *big.Int) {
	least, end := new(big.Int), powerOfTwo(8*s.width)
	if s.order != schema.OrderUnsigned {
		least.Neg(end.Rsh(end, 1))
	}
	return least, end.Sub(end, big.NewInt(1))
}

// beyond is the point below or above all values.
func (s scale) beyond(below bool) point {
	least, greatest := s.limits()
	if below {
		return point{s.store(least), less}
	}
	return point{s.store(greatest), greater}
}

// place finds an amount among the values of a type that is not a float. An int96 needs no limits, as every literal
// of its family was read as one.
func (s scale) place(amount *big.Rat) point {
	steps := new(big.Rat).Quo(amount, s.step)
	floor := new(big.Int).Div(steps.Num(), steps.Denom())
	switch least, greatest := s.limits(); {
	case floor.Cmp(least) < 0 || floor.Cmp(greatest) > 0:
		return s.beyond(floor.Sign() < 0)
	case steps.IsInt():
		return point{s.store(floor), equal}
	default:
		return point{s.store(floor), greater}
	}
}

// rough returns a value's amount to within a few units in the last place, and whether that is known to be exact.
func (s scale) rough(value []byte) (f float64, exact bool) {
	switch s.order {
	case schema.OrderFloat:
		return schema.LoadFloat(value), true
	case schema.OrderSigned:
		f = float64(loadSigned(value))
	case schema.OrderUnsigned:
		f = float64(loadUnsigned(value))
	default:
		f, _ = s.amount(value).Float64()
		return f, false
	}
	return f * s.roughStep, s.roughStep == 1 && math.Abs(f) < 1<<53
}

// comparer returns an exact comparison of the values of two types of one family.
func comparer(left, right schema.Type) func(a, b []byte) int {
	l, r := newScale(left), newScale(right)
	if l.order == r.order && l.step.Cmp(r.step) == 0 && (l.order != schema.OrderWide || l.width == r.width) {
		return l.order.Compare
	}
	return func(a, b []byte) int {
		x, xExact := l.rough(a)
		y, yExact := r.rough(b)
		// Only near ties need big numbers. NaN and the infinities are never near.
		if near := math.Abs(x-y) <= 1e-12*min(math.Abs(x), math.Abs(y)); near && (!xExact || !yExact) {
			return l.amount(a).Cmp(r.amount(b))
		}
		return cmp.Compare(schema.OrderedBits(x), schema.OrderedBits(y))
	}
}
