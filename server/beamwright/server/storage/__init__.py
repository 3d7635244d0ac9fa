"""What outlives a server. It holds the only SQL."""
