"""Years of synthetic weather that fit a real climate. docs/climate.md gives the method.

`storms` draws rain cells, which come in storms and drift with the wind. They decide *when* each
link fades, and which links fade together. `path_rain` finds the rain that they put on each path,
and `rarity` says for what share of all time a path has that much. `synthesis` then gives the link
the fade that ITU-R P.530 predicts for that share, so P.530 decides *how deep* the fades are.

`multipath` and `notches` add the clear-air fades of long hops. `statistics` has what P.530 predicts
without playing anything, `maps` reads a place's climate from ITU's maps, and `layout` finds places
for sites that have none.
"""
