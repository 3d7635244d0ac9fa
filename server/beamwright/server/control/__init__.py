"""One served array: its controller, state, lease and beam tables. No gRPC, no protobuf, no SQL."""
