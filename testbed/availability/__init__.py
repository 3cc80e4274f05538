"""Each service's availability over years of a climate. docs/availability.md gives the method.

`case` turns a scenario into one that can be played for any year, with the `failures` of its
equipment. `year` plays one year in the simulator, and keeps only a few figures: the time that
`g826` counts as unavailable, the causes that `blame` finds for it, the share of a varying `demand`
that was met, and the worst `storms`. `summary` joins the years into the models of `format`, which
`wording`, `page` and `exports` present.
"""
