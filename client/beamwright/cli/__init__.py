"""The command line. A command parses, calls the client, and renders. Its Python names are internal."""
