"""A discovery proxy (RFC 8766): unicast DNS answered from the multicast DNS of a link."""
