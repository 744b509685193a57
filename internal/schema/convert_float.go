package schema

import (
	"encoding/binary"
	"math"
)

// LoadFloat reads a float of 2, 4 or 8 bytes.
func LoadFloat(p []byte) float64 {
	switch len(p) {
	case 8:
		return math.Float64frombits(binary.LittleEndian.Uint64(p))
	case 4:
		return float64(math.Float32frombits(binary.LittleEndian.Uint32(p)))
	}
	bits := binary.LittleEndian.Uint16(p)
	exponent, fraction := int(bits>>10&0x1F), float64(bits&0x3FF)
	var f float64
	switch {
	case exponent == 0:
		f = math.Ldexp(fraction, -24)
	case exponent < 0x1F:
		f = math.Ldexp(fraction+1024, exponent-25)
	case fraction == 0:
		f = math.Inf(1)
	default:
		return math.NaN()
	}
	if bits>>15 == 1 {
		return -f
	}
	return f
}

// storeFloat writes a float of 2, 4 or 8 bytes, and reports whether that holds f exactly.
func storeFloat(p []byte, f float64) bool {
	switch len(p) {
	case 8:
		binary.LittleEndian.PutUint64(p, math.Float64bits(f))
	case 4:
		binary.LittleEndian.PutUint32(p, math.Float32bits(float32(f)))
	default:
		binary.LittleEndian.PutUint16(p, truncateToHalf(f))
	}
	return math.IsNaN(f) || LoadFloat(p) == f
}

func truncateToHalf(f float64) uint16 {
	sign, size := uint16(math.Float64bits(f)>>48)&0x8000, math.Abs(f)
	switch {
	case math.IsNaN(f):
		return 0x7E00
	case size >= 1<<16:
		return sign | 0x7C00
	case size < 0x1p-14:
		return sign | uint16(size*0x1p24)
	}
	fraction, exponent := math.Frexp(size)
	return sign | uint16(exponent+14)<<10 | uint16(fraction*2048)&0x3FF
}
