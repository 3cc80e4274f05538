"""`adaptive-te`: central traffic engineering that follows the weather.

`controller` runs the loop. `capacities` and `demands` turn the nodes' reports into what each
directed link can carry and what each stream offers, and `forecasts` adds where a fade is heading.
`placer` finds the best `placements` of the streams, from a linear program whose rates `rounding`
turns into whole flows. `steps` orders the change so that no link is overloaded on the way, and
`signalling` sets up the LSPs, the bypasses and the policers of each step. `scheme` has the options.
"""
