package why

// bfd names each link of the stream's family on which BFD is configured and cannot run. It stops no stream
// by itself, but leaves one with a dead neighbour for a whole holdtime.
func (q *inquiry) bfd() {
	const most = 4
	named := map[string]bool{}
	for _, session := range q.bfdSessions {
		link := session.Text("interface")
		if !session.Has("socket-error") || session.Address("address").Is4() != q.group.Is4() || named[link] || len(named) == most {
			continue
		}
		named[link] = true
		q.problem(bfdUnavailable, "BFD cannot run on %s: %s.", link, session.Text("socket-error")).
			advise("Until that is mended, a dead neighbour there is noticed only when its Hellos' holdtime ends.")
	}
}
