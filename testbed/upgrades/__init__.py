"""The cheapest upgrades that bring every service to its target. docs/upgrades.md has the method.

`prices` reads what can be bought, and `catalogue` applies that to one network. A `Design` is a
choice from the catalogue. `trials` plays a design over years in the simulator, and only that
decides whether it is good enough. `forecast` guesses from one trial which other designs deserve
one, and `search` joins the two. `advice` confirms the result on fresh years.
"""
