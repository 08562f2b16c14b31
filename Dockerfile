# Two targets: `slim`, the default, and `full`, which also runs firmware and FTDI programs. See docs/ci.md.

# This stage has the compiler that the library of the device nodes needs, so `slim` does without.
FROM python:3.13-bookworm AS build

WORKDIR /src
COPY . .
ENV DLPEMU_CACHE=/opt/dlpemu/cache
RUN python -m venv /opt/dlpemu \
    && /opt/dlpemu/bin/pip install --no-cache-dir . \
    && /opt/dlpemu/bin/dlpemu run --ftdi none -- true \
    && chmod -R a+rX /opt/dlpemu

FROM python:3.13-slim-bookworm AS base

COPY --from=build /opt/dlpemu /opt/dlpemu
ENV DLPEMU_CACHE=/opt/dlpemu/cache PATH=/opt/dlpemu/bin:$PATH HOME=/home/dlpemu
# With --user the ID is the caller's, whichever that is, so the home folder is open to all.
RUN useradd --create-home --uid 1000 dlpemu && chmod 1777 /home/dlpemu

WORKDIR /home/dlpemu
EXPOSE 7230-7239
ENTRYPOINT ["dlpemu"]
# Loopback inside a container reaches nobody. Publish with -p 127.0.0.1:7230-7239:7230-7239.
CMD ["serve", "--bind", "0.0.0.0"]

FROM base AS full

# Debian withdraws a package's old versions, so none is pinned. QEMU's plugin is built here, for this QEMU.
# hadolint ignore=DL3008,DL3013
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev libftdi1-2 qemu-system-arm \
    && rm -rf /var/lib/apt/lists/* \
    && pip install --no-cache-dir pyftdi \
    && python -c "from dlpemu.host.bridges.mcu.qemu import find_qemu; find_qemu()" \
    && chmod -R a+rX /opt/dlpemu/cache
USER 1000

FROM base AS slim

USER 1000
