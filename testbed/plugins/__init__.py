"""Plug-ins: schemes and balancers that users write. docs/plugins.md is their manual.

`files` loads a plug-in from a Python file, and carries it into a lab's other processes. `guard`
surrounds every place where a plug-in's code can run: it diverts what the code prints into a `log`,
and turns its exceptions into messages that name the file and the line.
"""
