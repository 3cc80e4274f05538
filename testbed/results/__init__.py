"""What a run measured, from raw counters to the figures in its results folder.

A lab and the simulator both fill a `Recording` with samples of running totals, and both log events.
Everything after that is common to them:

- `summary` turns the recording into an `Outcome`. It holds the `Results` (results.json, defined in
  `format`) and the `Series` (timeseries.csv, defined in `series`).
- `metrics` adds the figures for the whole network. `fidelity` judges whether the figures can be
  trusted, and `oscillation` finds a scheme that never settles.
- `causes` attributes losses to links, and `wording` puts results into sentences. Both need only
  what is saved, so a report can be rebuilt from what `reading` loads.

`clock` relates run time to the dates of recorded weather, and `estimates` averages figures over
seeds. `plan` describes a scenario without playing it, with the summary of `overview`, and with the
`suspects` that its `geography` shows.
`testbed.folders` writes an outcome to disk, and `testbed.pages` draws its report.
"""
