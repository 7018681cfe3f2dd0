package sitegraph

// The most that a graph may hold. They keep a wrong or hostile file from taking
// all the memory there is.
const (
	MaxObjects = 5_000_000
	MaxLinks   = 50_000_000
)
