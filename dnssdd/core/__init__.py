"""What every layer shares: links, timers, answers and the two verbs."""
