"""Standing in for avahi-daemon: its D-Bus API, its lookup socket and its files."""
