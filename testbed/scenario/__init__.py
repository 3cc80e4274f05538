"""Scenario files: their format, and how one becomes a `Scenario` that is ready to play.

`loading.load` runs these steps, so that bad input is found before a lab is built:

- `document` parses the YAML and applies `--set`. It remembers the line of every key, so that any
  later step can name the place of a mistake.
- `format`, `network_format`, `weather_format` and `climate_format` validate the keys and convert
  the units.
- `patterns` expands generated networks and traffic matrices into plain lists.
- `networks` and `services` build the network and its services, and `planning` has the scheme plan
  their forwarding state.
- `climate` settles how much it rains there.
- `scripts` and `events` turn the weather and the events into the *script*: the changes to directed
  links, in time order.
- `advice` adds notes, and `lab_limits` finds rates that only the simulator can play.

The lab and the simulator both take the resulting `Scenario`. `schema` and `reference` generate
documentation from the format, and `importing` writes a scenario file for an imported network.
"""
