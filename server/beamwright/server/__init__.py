"""The gRPC server. Its public face is the `beamwright.v1` API and the `serve` command."""
