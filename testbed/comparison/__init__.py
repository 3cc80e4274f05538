"""One scenario under several schemes, beside the most that any could deliver."""
