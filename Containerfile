# Rainfade, with the programs that a live lab runs. docs/container.md has the commands.
ARG BASE=docker.io/library/debian:13-slim
FROM ${BASE}

ENV LANG=C.UTF-8 PATH=/opt/rainfade/.venv/bin:/usr/sbin:/usr/bin:/sbin:/bin
COPY . /opt/rainfade

# The first command given to `lab` installs what it needs, so the image keeps no list of its own.
# `lab` leaves FRR and Open vSwitch until they are wanted, but by then a container has no network.
RUN PIP_NO_CACHE_DIR=1 /opt/rainfade/lab list >/dev/null \
    && DEBIAN_FRONTEND=noninteractive apt-get -qq install -y --no-install-recommends \
        frr openvswitch-switch >/dev/null \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

# Every container would otherwise compile the datapath and the sender again.
RUN python -c 'from datapath import compiler, tables; from traffic import steady; \
compiler.build_bpf(tables.SOURCE); compiler.build_program(steady.SOURCE)'

# Scenario files are read from here, and results are written to `results` within it.
WORKDIR /data
ENTRYPOINT ["rainfade"]
CMD ["run", "fading-hop"]
