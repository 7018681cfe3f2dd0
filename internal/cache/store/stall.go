package store

// AwaitWrites returns once the changes to the disk that were in progress have
// ended. While the disk hangs, it doesn't.
func (s *Store) AwaitWrites() {
	s.writing.Lock()
	defer s.writing.Unlock()
}
