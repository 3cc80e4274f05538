"""The world: units, networks, radios and weather."""
