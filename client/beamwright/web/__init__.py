"""The live bench: a page, and the small server between it and the gRPC client."""
