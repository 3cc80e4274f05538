"""Wire formats and state machines. They take a message or the time, and do no I/O."""
