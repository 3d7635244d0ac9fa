"""The client's data types and errors, which pictures use too. `beamwright.client` exports the public ones."""
