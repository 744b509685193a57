package api

import "time"

// Routes lists the patterns of the route table, but for the health checks.
func Routes() (patterns []string) {
	for _, rt := range new(handler).routes() {
		if !rt.open {
			patterns = append(patterns, rt.method+" "+rt.path)
		}
	}
	return patterns
}

// Hurry has a server wait only so long for a client that is silent, and three times that for one that does not read.
func (c *Config) Hurry(wait time.Duration) {
	c.patience = usualPatience
	c.patience.headers, c.patience.silence, c.patience.unread = wait, wait, 3*wait
}

// HurryReaders has a server wait only so long for a client that does not read, and as usual for one that is sending.
func (c *Config) HurryReaders(wait time.Duration) {
	c.patience = usualPatience
	c.patience.unread = wait
}

// LimitConnections replaces the limit on open connections.
func (c *Config) LimitConnections(most int) { c.maxConnections = most }

// DropPeerConnections has the next request to a peer begin with a handshake.
func (s *Server) DropPeerConnections() { s.peers.CloseIdleConnections() }
