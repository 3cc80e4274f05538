"""Imports networks from other tools' files: link tables, graph formats, SNDlib and OpenSense.

`formats.read_survey` detects a file's format and calls its reader. Every reader returns a `Survey`,
a format-neutral list of sites, links and demands, with a note of each assumption that it made.
`Survey.tidy` then cleans that list up, and `testbed` makes a scenario of it.
"""
