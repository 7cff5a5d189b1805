"""The daemon's ZeroMQ sockets: samples come through the `inlet`, results leave by the `outlet`."""
