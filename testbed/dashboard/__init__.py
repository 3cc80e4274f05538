"""A web page on which to watch a live lab, and to change it.

`server` serves the page on loopback, and two routes that the page calls. The page polls `/state`,
which `view` answers from snapshots of the lab. It posts the user's actions to `/act`, where
`actions` validates them and applies them to the lab. `rain` computes the fades under the rain cell
that the user drags. All of them reach the lab through `LabControl`, so the lab may be in this
process or behind a lab daemon.

In the browser, lab.js does the polling and the posting, and panels.js and rain.js draw each state.
"""
