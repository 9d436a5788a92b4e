"""The `dnssd` command."""
