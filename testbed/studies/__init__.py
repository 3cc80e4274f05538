"""The papers' experiments, repeated over seeds. Every figure here is simulated."""
