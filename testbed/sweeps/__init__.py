"""Sweeps: runs of one scenario over a grid of schemes, option values and seeds.

A *point* is one scheme with one value for each varied key, and a *run* is a point with a seed.
`grid` lays out the runs, each as a task that can be pickled. `workers` executes the tasks in
processes on this machine, and `cluster` on Dask. Each result goes into the `journal` under a hash
of the run's inputs, so an interrupted sweep resumes where it stopped. `code` identifies the code
that all of them must be played with. `format` averages the runs of each point into sweep.json,
which `wording` and `page` present.

Studies use the same workers and journal, and a comparison uses one worker.
"""
