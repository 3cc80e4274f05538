# What `rainfade advise` may buy. Give your own copy with --prices.
# These prices are assumptions, and no vendor's. Each is for both ends, installed.
# A key that is left out keeps its value from here. [], {} or null takes an option away.
version: 1
currency: EUR

# Larger dishes for a link's radios, or for a band below.
antennas:
  - {diameter: 0.6m, price: 1500}
  - {diameter: 1.2m, price: 4000}
  - {diameter: 1.8m, price: 8000}

# A beam of more gain than this is too narrow to keep aligned.
max_gain: 52dBi

# A lower band, in place of a link's radio (`replace`) or as a second carrier beside it (`add`).
bands:
  - {frequency: 18GHz, modem: microwave, tx_power: 20dBm, diameter: 0.6m, replace: 9000, add: 11000}
  - {frequency: 11GHz, modem: microwave, tx_power: 24dBm, diameter: 0.6m, replace: 12000, add: 14000}

# A new link between two sites that are within range.
new_link: {frequency: 18GHz, modem: microwave, tx_power: 20dBm, diameter: 0.6m, range: 15km, price: 20000}

# Another scheme for the whole network. Options may follow its name, as for --schemes.
schemes:
  linear-protection: 5000
  ecmp:reaction=1s: 5000
