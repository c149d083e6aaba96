package sm

// adopt takes up, during a graceful restart, an entry that forwards from the source tree. Otherwise
// the flow would fall back to a shared tree that it has long been pruned off.
func (s *source) adopt() {
	entry, inherited := s.Inherited()
	if !inherited || len(entry.Out) == 0 || s.rpf.Link == nil || entry.In != s.rpf.Link.Index {
		return
	}
	// Where both trees may come in on this link, the entry does not say which it was.
	shared := s.tree.rp.Link == s.rpf.Link || s.tree.rp.Link == nil && !s.tree.isRP()
	if shared && !s.switchToSPTDesired() && !s.connected() && !s.tree.isSSM() {
		return
	}
	s.adopted, s.direct = true, s.connected()
	s.activeUntil = s.now().Add(keepalivePeriod)
	s.keepaliveUntil = s.activeUntil
}
