package sm

import "slices"

// indexedSet adds and removes in constant time. Unlike a map's, its order is the same in every run.
type indexedSet[T interface{ index() *int32 }] []T

// setMember is embedded in the items of an indexedSet.
type setMember struct{ position int32 }

func (m *setMember) index() *int32 { return &m.position }

func (s *indexedSet[T]) add(item T) {
	*item.index() = int32(len(*s))
	*s = append(*s, item)
}

func (s *indexedSet[T]) remove(item T) {
	at, last := *item.index(), len(*s)-1
	(*s)[at] = (*s)[last]
	*(*s)[at].index() = at
	*s = slices.Delete(*s, last, last+1)
}
