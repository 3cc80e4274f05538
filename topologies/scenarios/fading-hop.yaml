version: 1
description: A shower fades one microwave hop, which then fails. Three services share it.
duration: 16s

network:
  nodes:
    town: {x: 0km, y: 0km}
    hill: {x: 2km, y: 2km}
    ridge: {x: 6km, y: 2km}
    port: {x: 8km, y: 0km}
    valley: {x: 4km, y: -2km}
  links:
    - {between: [town, hill], capacity: 1Gbit}
    - {name: hop, between: [hill, ridge], capacity: 140Mbit}
    - {between: [ridge, port], capacity: 1Gbit}
    - {name: detour, between: [town, valley], capacity: 100Mbit, cost: 5}
    - {between: [valley, port], capacity: 1Gbit}

traffic:
  - {name: voice, from: town, to: port, rate: 5Mbit, criticality: 3}
  - {name: video, from: town, to: port, rate: 45Mbit, criticality: 2}
  - {name: data, from: town, to: port, rate: 30Mbit, criticality: 1}

scheme: linear-protection

events:
  - {at: 2s, link: hop, capacity: 70Mbit}   # data moves to its protection path
  - {at: 4s, link: hop, capacity: 20Mbit}   # video follows, and voice still fits
  - {at: 6s, link: hop, capacity: 140Mbit}  # both return to the working path
  - {at: 10s, link: hop, state: cut}        # BFD detects the cut, and all three move
  - {at: 12s, link: hop, state: up}

expect:
  - {delivered_at_least: 0.99}
