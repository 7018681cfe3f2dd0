package control

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Demand is what a home knows of its objects' popularity, as it is kept in the
// data folder. The field numbers are part of that folder's format.
type Demand struct {
	// Watched is the time behind the lasting rates.
	Watched time.Duration  `cbor:"1,keyasint"`
	Objects []ObjectDemand `cbor:"2,keyasint"`
}

// ObjectDemand has the fields of a Notice that a home needs after a restart.
type ObjectDemand struct {
	_                       struct{} `cbor:",toarray"`
	Point                   ring.Point
	Size                    int64
	Rate, Evidence, Lasting float32
}

// ObjectDemandBytes is about what one takes in the file.
const ObjectDemandBytes = 32
