"""The two verbs over unicast DNS: queries that are kept fresh, and DNS UPDATE."""
