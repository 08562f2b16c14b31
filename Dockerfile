FROM python:3.13-slim

WORKDIR /src
COPY . .
RUN pip install --no-cache-dir . && useradd --create-home --uid 1000 dlpemu

USER 1000
WORKDIR /home/dlpemu
EXPOSE 7230-7239
ENTRYPOINT ["dlpemu"]
# Loopback inside a container reaches nobody. Publish with -p 127.0.0.1:7230-7239:7230-7239.
CMD ["serve", "--bind", "0.0.0.0"]
