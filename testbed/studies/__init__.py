"""The papers' experiments, repeated over seeds. Every figure here is simulated.

A study is a module that the `study` command finds by name. It defines:

- `trial(seed)`, which runs the experiment once, and returns a value for each `Cell` of its tables;
- `SEEDS`, the default number of trials;
- `PUBLISHED`, the paper's own values for those cells;
- `HEADLINE`, the column that the report leads with.

A trial calls the algorithms in `routing` directly, without a lab or `testbed.simulator`. Trials run
on the workers and the journal of `testbed.sweeps`. `tables` averages them into study.json, and
`page` renders its report.
"""
