version: 1
description: A hop fades and then fails, with rates and timers that an emulated CPU can keep up with.
duration: 30s

network:
  nodes: [town, hill, port, valley]
  links:
    - {name: hop, between: [town, hill], capacity: 2Mbit}
    - {between: [hill, port], capacity: 10Mbit}
    - {name: detour, between: [town, valley], capacity: 2Mbit, cost: 5}
    - {between: [valley, port], capacity: 10Mbit}

traffic:
  - {name: voice, from: town, to: port, rate: 200kbit, criticality: 2}
  - {name: data, from: town, to: port, rate: 800kbit, criticality: 1}

scheme:
  name: linear-protection
  bfd: {interval: 300ms}

events:
  - {at: 5s, link: hop, capacity: 500kbit}  # data moves to its protection path
  - {at: 15s, link: hop, state: cut}        # BFD detects the cut, and voice follows

# Without protection, the cut alone would lose half of the traffic.
expect:
  - {delivered_at_least: 0.9}
