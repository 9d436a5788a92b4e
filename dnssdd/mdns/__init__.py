"""Multicast DNS (RFC 6762) without I/O. `engine.Engine` is the way in."""
