"""The parts of the performance page. Each measures something, and returns its section."""
