# `rainfade check` validates this file, `plan` shows its paths and fade margins, `simulate` plays it
# without root, and `sudo rainfade run` plays it on real packets.
version: 1
description: A rain cell crosses the long side of a microwave triangle.
duration: 20s
# scale: 0.1  # plays every rate at a tenth, if this machine cannot carry them live

network:
  nodes:  # a position may also be {lat: 44.27, lon: 11.22}
    town: {x: 0km, y: 0km}
    hill: {x: 5km, y: -6km}
    port: {x: 10km, y: 0km}
  links:
    - name: long
      between: [town, port]
      radio: &radio  # `microwave` and `e-band` are bundled; add your own under `modems`
        modem: microwave
        frequency: 23GHz
        polarization: V
        tx_power: 18dBm
        antenna_gain: 38dBi
        hysteresis: 1dB
    - {between: [town, hill], radio: *radio}
    - {between: [hill, port], capacity: 1Gbit}  # fibre

weather:
  speed: 45  # 15 minutes of weather play in 20 s
  rain:
    - {peak: 70mm/h, sigma: 1.5km, centre: {x: 6km, y: 4km}, velocity: {x: 4m/s, y: -10m/s}}
  # storms: {every: 10min, seed: 1}  # adds rain cells at random

traffic:  # a higher criticality matters more
  - {name: mobile, from: town, to: port, rate: 30Mbit, criticality: 2}
  - {name: broadband, from: town, to: port, rate: 70Mbit}
# matrix: {pattern: all-pairs, rate: 5Mbit}  # adds services by a pattern

scheme: linear-protection  # `rainfade list` shows the other schemes

# events:
#   - {at: 5s, link: long, state: cut}

expect:  # if an expectation fails, the exit status is 1
  - {service: mobile, delivered_at_least: 0.99}
