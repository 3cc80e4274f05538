"""Speed, memory and timing, each beside its peer or its ideal. `sudo ./lab bench` runs them."""
