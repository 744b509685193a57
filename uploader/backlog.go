package uploader

// Backlog is how many parts are being uploaded, or are due and wait for their turn.
func (u *Uploader) Backlog() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.jobs)
}
