"""Reading and writing users' files. Internal: the client and the server's start-up share it."""
