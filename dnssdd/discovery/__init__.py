"""DNS-Based Service Discovery (RFC 6763) on the two verbs. `api.Discovery` is the way in."""
