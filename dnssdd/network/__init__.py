"""Sockets, links and the clock: the I/O that the multicast engine leaves to others."""
