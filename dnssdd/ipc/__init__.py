"""The front door for dnssd_client and its kin: docs/protocol.md on a Unix socket."""
