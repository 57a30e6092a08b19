"""The config: its schema, its sweep and the identity of each point."""
