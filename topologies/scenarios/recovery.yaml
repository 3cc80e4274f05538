version: 1
description: A link three hops from the head end loses its carrier. What does each kind of recovery cost?
duration: 15s

network:
  nodes:
    head: {x: 0km, y: 0km}
    one: {x: 2km, y: 2km}
    two: {x: 4km, y: 2km}
    three: {x: 6km, y: 2km}
    tail: {x: 8km, y: 0km}
    left: {x: 3km, y: -1km}
    right: {x: 5km, y: -1km}
  links:
    - {between: [head, one], capacity: 100Mbit}
    - {between: [one, two], capacity: 100Mbit}
    - {name: span, between: [two, three], capacity: 100Mbit}
    - {between: [three, tail], capacity: 100Mbit}
    - {between: [head, left], capacity: 100Mbit, cost: 2}
    - {between: [left, right], capacity: 100Mbit, cost: 2}
    - {between: [right, tail], capacity: 100Mbit, cost: 2}
    - {between: [two, right], capacity: 100Mbit, cost: 3}

traffic:
  - name: probe
    from: head
    to: tail
    rate: 20Mbit

scheme: fast-reroute
compare:
  - ospf:preset=untuned
  - ospf:preset=tuned
  - restoration
  - path-protection
  - fast-reroute
  - linear-protection

events:
  - {at: 1s, link: span, state: down}
