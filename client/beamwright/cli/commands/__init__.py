"""The commands. Each parses its options, calls the client and renders the result."""
