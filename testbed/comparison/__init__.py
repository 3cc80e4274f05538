"""Compares schemes by playing one scenario under each of them.

`lineup` loads the scenario once for each scheme, and keeps the comparison fair in two ways. All
schemes get the same link metric (`metric`). Weather that is sped up exaggerates protocol timers, so
each scheme also gets a copy of the scenario at true speed (`true_speed`).

The `compare` command plays those scenarios. `ranking` then orders the runs by the figure that
`merit` chooses, beside an upper bound on what any scheme could deliver (`bound`). `losses` says
why each scheme falls short of that, from what it would deliver once `settled`. `wording` and `page`
present the result. Sweeps use the same rules for the metric and the ranking.
"""
