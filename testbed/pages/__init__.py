"""HTML reports. Each is one self-contained file, and the dashboard shares their design.

Python computes the geometry of each figure: `lanes` for charts against time, `bars` for bar charts,
and `maps` for the network. The Jinja templates turn that into SVG, so a report reads without
scripts. A few scripts add the time slider and the export buttons. `run` assembles the report of one
run, and `templates` renders any page. `plan` is the page of a plan, whose map zooms and so is drawn
by the browser.
"""
