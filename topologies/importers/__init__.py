"""Imports networks from other tools' files.

    file --formats--> Inventory --surveying--> Survey --equipment--> a scenario's links

`formats` recognises a file by its content. Its reader returns an `Inventory`: tables of links and
sites, under the file's own headings. `surveying` interprets those tables alike for every format,
and returns a `Survey` of sites, spans and demands in SI units. `levels` matches measured levels to
the spans, and `equipment` completes each radio. `testbed.scenario.importing` writes the scenario.

Each step notes what it assumed, what it left out, and where the file contradicts itself.
"""
