package evict

// IDs hands out dense IDs, reusing those given back. The zero value is ready.
type IDs struct {
	last ID
	free []ID
}

// Take returns an ID that is not in use.
func (s *IDs) Take() ID {
	if n := len(s.free); n > 0 {
		id := s.free[n-1]
		s.free = s.free[:n-1]
		return id
	}
	s.last++
	return s.last
}

// Release gives an ID back.
func (s *IDs) Release(id ID) { s.free = append(s.free, id) }

// Last is the highest ID ever taken.
func (s *IDs) Last() ID { return s.last }
