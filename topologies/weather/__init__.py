"""Rain and fog, modelled or measured, and the signal levels that they leave on each link."""
