"""Rain and fog, modelled or measured, and the signal levels that they leave on each link.

`cells` models rain cells and fog banks, and `radar` holds measured rain. `sampling` picks the times
at which to evaluate them, and `fades` turns them into attenuation. `reception` adds that to the
fades of a `topologies.climate`, and turns the sum into changes of capacity.
`measured` replays recorded signal levels instead, and `obscurations` cuts FSO links outright.
`clouds` describes the weather for maps.

Weather has its own clock: weather time is run time multiplied by the scenario's `speed`.
"""
