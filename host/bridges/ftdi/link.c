/* Carrying requests to the server, in the link protocol's USB frames. */
#include "usb.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/socket.h>

enum { USB = 0x20, HEADER = 3, MAX_BODY = 0xFFFF, REFUSED_AS_BUSY = 0x03, PATIENCE = 30 /* seconds */ };
/* Flags that mean no more than MSG_NOSIGNAL, by which the supervisor knows not to stop us (supervisor/seccomp.py). */
enum { OUR_OWN = MSG_NOSIGNAL | MSG_CONFIRM | MSG_DONTROUTE };

static char host[64], port[8], ports[1001];

/* DLPEMU_FTDI is "HOST;PORT;PORTS". It is read before the program can change its environment. */
__attribute__((constructor)) static void read_environment(void)
{
    const char *value = getenv("DLPEMU_FTDI");
    sscanf(value ? value : "", "%63[^;];%7[^;];%1000[^;]", host, port, ports);
}

static int lost(struct handle *handle)
{
    static bool told;
    if (!told)
        dprintf(STDERR_FILENO, "dlpemu: the server at %s:%s is gone or does not answer\n", host, port);
    told = true;
    hang_up(handle);
    return NO_DEVICE;
}

int dial(struct handle *handle)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM}, *server;
    *handle = (struct handle){-1, PTHREAD_MUTEX_INITIALIZER, false};
    if (getaddrinfo(host, port, &hints, &server))
        return lost(handle);
    int fd = handle->socket = socket(server->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = PATIENCE}, sizeof(struct timeval));
    bool failed = connect(fd, server->ai_addr, server->ai_addrlen) && errno != EINTR; /* which send() then waits out */
    freeaddrinfo(server);
    int result = failed ? lost(handle) : forward(handle, ATTACH, (struct setup){.length = strlen(ports)}, ports, NULL);
    if (result < 0)
        hang_up(handle);
    return result < 0 ? result : 0;
}

void hang_up(struct handle *handle)
{
    if (handle->socket >= 0)
        close(handle->socket);
    handle->socket = -1;
}

static size_t body_size(const uint8_t *frame)
{
    return (frame[1] << 8) | frame[2];
}

/* Sends a frame, and puts the reply in its place. */
static bool exchange(int fd, uint8_t *frame)
{
    for (size_t sent = 0, size = HEADER + body_size(frame); sent < size;) {
        ssize_t more = send(fd, frame + sent, size - sent, OUR_OWN);
        if (more < 0 && errno != EINTR)
            return false;
        sent += more > 0 ? more : 0;
    }
    for (size_t got = 0; got < HEADER || got < HEADER + body_size(frame);) {
        ssize_t more = recv(fd, frame + got, HEADER + MAX_BODY - got, OUR_OWN);
        if (more == 0 || (more < 0 && errno != EINTR))
            return false;
        got += more > 0 ? more : 0;
    }
    return true;
}

/* A program may try a refused transfer again for ever. */
static void say_if_new(const uint8_t *text, size_t size)
{
    static _Atomic uint64_t last;
    uint64_t digest = 1;
    for (size_t i = 0; i < size; i++)
        digest = digest * 131 + text[i];
    if (atomic_exchange(&last, digest) != digest)
        dprintf(STDERR_FILENO, "dlpemu: %.*s\n", (int)size, text);
}

static int take_reply(struct handle *handle, const uint8_t *frame, void *data, size_t room, uint32_t *wait)
{
    struct {
        int32_t result;
        uint32_t wait;
    } reply;
    size_t size = body_size(frame);
    if (frame[0]) {
        say_if_new(frame + HEADER, size);
        return frame[0] == REFUSED_AS_BUSY ? BUSY : IO;
    }
    if (size < sizeof reply || size - sizeof reply > room)
        return lost(handle);
    memcpy(&reply, frame + HEADER, sizeof reply);
    if (size > sizeof reply)
        memcpy(data, frame + HEADER + sizeof reply, size - sizeof reply);
    if (wait)
        *wait = reply.wait;
    return reply.result;
}

/* Returns the number of bytes that were transferred, or an error. `wait` is set if the device was not ready. */
int forward(struct handle *handle, enum op op, struct setup setup, void *data, uint32_t *wait)
{
    if (!handle || setup.length > MOST_AT_ONCE || (setup.length && !data))
        return INVALID_PARAM;
    if (op == CONTROL)
        handle->is_halted = false;
    uint8_t *frame = malloc(HEADER + MAX_BODY);
    if (!frame)
        return NO_MEM;
    size_t out = setup.kind & TO_HOST ? 0 : setup.length, size = 1 + sizeof setup + out;
    frame[0] = USB, frame[1] = size >> 8, frame[2] = size & 0xFF, frame[HEADER] = op;
    memcpy(frame + HEADER + 1, &setup, sizeof setup);
    if (out)
        memcpy(frame + HEADER + 1 + sizeof setup, data, out);
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state); /* or the next caller would get this one's reply */
    pthread_mutex_lock(&handle->lock);
    bool answered = exchange(handle->socket, frame);
    int result = answered ? take_reply(handle, frame, data, setup.length - out, wait) : lost(handle);
    pthread_mutex_unlock(&handle->lock);
    pthread_setcancelstate(cancel_state, NULL);
    free(frame);
    return result;
}
