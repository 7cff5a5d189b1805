"""Everything that touches the world: sockets, brokers, files, the clock and the terminal."""
