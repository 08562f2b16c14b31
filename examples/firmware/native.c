/* The firmware as an ordinary program, with a TCP connection to $DLPEMU_CONNECT for its link. */
#define _POSIX_C_SOURCE 200809L
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "platform.h"

static int server;

int platform_send(void *context, const uint8_t *data, size_t size)
{
    (void)context;
    return send(server, data, size, MSG_NOSIGNAL) != (ssize_t)size;
}

int platform_receive(void *context, uint8_t *data, size_t size)
{
    (void)context;
    return recv(server, data, size, MSG_WAITALL) != (ssize_t)size;
}

void platform_print(const char *text)
{
    fputs(text, stdout);
    fflush(stdout);
}

void platform_exit(int code)
{
    exit(code);
}

int main(void)
{
    const char *address = getenv("DLPEMU_CONNECT") ? getenv("DLPEMU_CONNECT") : "127.0.0.1:7230";
    struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM}, *found;
    char host[256], port[8];
    int on = 1;

    server = socket(AF_INET, SOCK_STREAM, 0);
    if (sscanf(address, "%255[^:]:%7s", host, port) != 2 || getaddrinfo(host, port, &hints, &found) ||
        connect(server, found->ai_addr, found->ai_addrlen)) {
        fprintf(stderr, "no server at %s; start one with `dlpemu serve`\n", address);
        return 1;
    }
    freeaddrinfo(found);
    setsockopt(server, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on); /* a request goes out in several pieces */
    return firmware_main();
}
