"""The gRPC face: servicers, access and status codes. No other part of the server imports gRPC."""
