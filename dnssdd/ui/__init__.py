"""The full-screen browser of `dnssd ui` (RFC 6763 §4.2 and Appendix F)."""
