package parts

// uploadPiece is the size of the pieces that a large object is sent in.
const uploadPiece = 32 << 20

// UploadRequests is about how many write requests it takes to upload so many bytes as one object.
func UploadRequests(bytes int64) int64 {
	if bytes <= uploadPiece {
		return 1
	}
	return 2 + (bytes+uploadPiece-1)/uploadPiece // with one to begin and one to complete
}

// Prices are what the store charges, in dollars.
type Prices struct {
	Per1000Writes float64
	Per1000Reads  float64
	PerGBWritten  float64
	PerGBMonth    float64
}

// A provider's gigabyte.
const gb = 1 << 30

// Writes prices write requests and their bytes.
func (p Prices) Writes(w Writes) float64 {
	return float64(w.Requests)*p.Per1000Writes/1000 + float64(w.Bytes)*p.PerGBWritten/gb
}

// Reads prices read requests.
func (p Prices) Reads(requests int64) float64 { return float64(requests) * p.Per1000Reads / 1000 }

// Month prices keeping so many bytes for a month.
func (p Prices) Month(bytes int64) float64 { return float64(bytes) * p.PerGBMonth / gb }
