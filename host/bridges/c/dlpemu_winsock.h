/* A ready transport for dlpemu.h on Windows: a TCP connection. Link with -lws2_32; Visual C++ does so by itself.
 *
 *     struct dlpemu board;
 *
 *     if (dlpemu_winsock_open(&board, NULL))
 *         puts(board.reason);
 *
 * Include it before windows.h, which would bring in the older winsock.h.
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef DLPEMU_WINSOCK_H
#define DLPEMU_WINSOCK_H

#include <winsock2.h>
#include <ws2tcpip.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dlpemu.h"

#ifdef _MSC_VER
#pragma comment(lib, "ws2_32")
#endif

/* Names that end in _ are not for users. The link's context is the socket. Every size fits an int. */

static inline int dlpemu_winsock_send_(void *context, const uint8_t *data, size_t size)
{
    while (size) {
        int sent = send((SOCKET)context, (const char *)data, (int)size, 0);
        if (sent <= 0)
            return -1;
        data += sent;
        size -= (size_t)sent;
    }
    return 0;
}

static inline int dlpemu_winsock_receive_(void *context, uint8_t *data, size_t size)
{
    while (size) {
        int received = recv((SOCKET)context, (char *)data, (int)size, 0);
        if (received <= 0)
            return -1;
        data += received;
        size -= (size_t)received;
    }
    return 0;
}

/* Returns 0 and the socket, or Winsock's error code, or -1 if the address is not HOST:PORT. */
static inline int dlpemu_winsock_connect_(const char *address, SOCKET *connection)
{
    const char *colon = strrchr(address, ':');
    size_t brackets = address[0] == '[', size;
    char host[256], *end = NULL;
    long port = colon ? strtol(colon + 1, &end, 10) : 0;
    struct addrinfo hints, *found, *each;
    int on = 1, error;

    if (port < 1 || port > 0xFFFF || *end || (size = (size_t)(colon - address) - 2 * brackets) >= sizeof host)
        return -1;
    memcpy(host, address + brackets, size);
    host[size] = '\0';
    memset(&hints, 0, sizeof hints);
    hints.ai_socktype = SOCK_STREAM;
    if ((error = getaddrinfo(size ? host : "127.0.0.1", colon + 1, &hints, &found)) != 0)
        return error;
    for (each = found; each && *connection == INVALID_SOCKET; each = each->ai_next) {
        *connection = socket(each->ai_family, each->ai_socktype, each->ai_protocol);
        if (*connection == INVALID_SOCKET || connect(*connection, each->ai_addr, (int)each->ai_addrlen) != 0) {
            error = WSAGetLastError();
            if (*connection != INVALID_SOCKET)
                closesocket(*connection);
            *connection = INVALID_SOCKET;
        }
    }
    freeaddrinfo(found);
    if (*connection == INVALID_SOCKET)
        return error;
    SetHandleInformation((HANDLE)*connection, HANDLE_FLAG_INHERIT, 0);
    /* Without this, the second piece of a long request waits for the server's delayed acknowledgement. */
    setsockopt(*connection, IPPROTO_TCP, TCP_NODELAY, (const char *)&on, sizeof on);
    return 0;
}

/* Set up `board` on HOST:PORT. NULL stands for %DLPEMU_CONNECT%, and without that for 127.0.0.1:7230.
 * Gives DLPEMU_LOST if there is no server. */
static inline enum dlpemu_status dlpemu_winsock_open(struct dlpemu *board, const char *address)
{
    static const char scheme[] = "socket://";
    const struct dlpemu fresh = DLPEMU_LINK(dlpemu_winsock_send_, dlpemu_winsock_receive_, NULL);
    char variable[300], why[32], reason[400];
    SOCKET connection = INVALID_SOCKET;
    WSADATA winsock;
    int error;

    if (!address) {
        DWORD size = GetEnvironmentVariableA("DLPEMU_CONNECT", variable, sizeof variable);
        address = size == 0 ? "" : size < sizeof variable ? variable : "%DLPEMU_CONNECT%";
    }
    if (!*address)
        address = "127.0.0.1:7230";
    if (strncmp(address, scheme, sizeof scheme - 1) == 0)
        address += sizeof scheme - 1;
    if ((error = WSAStartup(MAKEWORD(2, 2), &winsock)) == 0 && (error = dlpemu_winsock_connect_(address, &connection)))
        WSACleanup();
    *board = fresh;
    board->context = (void *)connection;
    if (!error)
        return DLPEMU_OK;
    if (error < 0 || error == WSAECONNREFUSED)
        snprintf(why, sizeof why, "%s", error < 0 ? "it is not HOST:PORT" : "Connection refused");
    else
        snprintf(why, sizeof why, "Winsock error %d", error);
    snprintf(reason, sizeof reason, "no server (%s) at %.200s; start one with `dlpemu serve`", why, address);
    return dlpemu_fail_(board, DLPEMU_LOST, reason);
}

/* The server then releases a chip select or an I2C bus that the link held. */
static inline void dlpemu_winsock_close(struct dlpemu *board)
{
    if ((SOCKET)board->context != INVALID_SOCKET) {
        closesocket((SOCKET)board->context);
        WSACleanup();
    }
    board->context = (void *)INVALID_SOCKET;
}

#endif
