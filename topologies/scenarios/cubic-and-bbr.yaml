version: 1
description: CUBIC and BBR each download over a radio hop of their own, through the same fade
duration: 12s
network:
  nodes:
    hub: {x: 0km, y: 0km}
    north: {x: 8km, y: 3km}
    south: {x: 8km, y: -3km}
  links:
    - {between: [hub, north], capacity: 40Mbit, delay: 10ms, queue: 100ms, risks: [storm]}
    - {between: [hub, south], capacity: 40Mbit, delay: 10ms, queue: 100ms, risks: [storm]}
traffic:
  - {name: cubic, from: hub, to: north, sender: iperf3-tcp, congestion_control: cubic}
  - {name: bbr, from: hub, to: south, sender: iperf3-tcp, congestion_control: bbr}
scheme: none
events:
  - {at: 3s, risk: storm, capacity: 10Mbit}
  - {at: 6s, risk: storm, loss: 2%} # the radios are near their threshold, and lose frames
  - {at: 7s, risk: storm, capacity: 40Mbit}
  - {at: 10s, risk: storm, loss: 0%}
