"""Reads tables of measured signal levels, for `import` and for a scenario alike.

    file --blocks--> Block --series--> Series --cleaning--> Samples --rounds--> one grid of times

`blocks` streams a file of any size in pieces. `layout` says, from the `headings`, which columns
hold the time, which hold levels, and which say whose levels a row has. `clock` and `units` read the
cells. `series` gathers the samples under a `Key`, whether the table is wide (a column for each
series) or long (a row for each sample). The caller chooses series by their keys. `cleaning` then
sorts them and takes out the pollers' marks, and `rounds` puts them on common times.
"""
