version: 1
description: One protected service with no traffic of its own, for iperf3 or programs of yours.
duration: 30s

modems:
  simple:
    - {name: 4QAM, threshold: -80dBm, capacity: 30Mbit}
    - {name: 16QAM, threshold: -70dBm, capacity: 70Mbit}
    - {name: 256QAM, threshold: -62dBm, capacity: 140Mbit}

network:
  nodes:
    town: {x: 0km, y: 0km}
    hill: {x: 2km, y: 2km}
    ridge: {x: 6km, y: 2km}
    port: {x: 8km, y: 0km}
    valley: {x: 4km, y: -2km}
  links:
    - {between: [town, hill], capacity: 1Gbit}
    - name: hop
      between: [hill, ridge]
      radio: {modem: simple, frequency: 23GHz, tx_power: 12dBm, antenna_gain: 33dBi}
    - {between: [ridge, port], capacity: 1Gbit}
    - {name: detour, between: [town, valley], capacity: 100Mbit, cost: 5}
    - {between: [valley, port], capacity: 1Gbit}

traffic:
  - {name: office, from: town, to: port, sender: none}

scheme: linear-protection

events:
  - {at: 5s, link: hop, capacity: 30Mbit}
  - {at: 12s, link: hop, capacity: 140Mbit}
  - {at: 18s, link: hop, state: cut}
  - {at: 24s, link: hop, state: up}
