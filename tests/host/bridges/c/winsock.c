/* dlpemu_winsock.h against a served pico board, at the address in the first argument or else in DLPEMU_CONNECT. */
#include "dlpemu_winsock.h"

#include <assert.h>

int main(int count, char **arguments)
{
    static uint8_t frame[60000]; /* it comes in pieces */
    struct dlpemu board;
    SOCKET connection;
    int no_delay = 0, size = sizeof no_delay;

    if (dlpemu_winsock_open(&board, count > 1 ? arguments[1] : NULL) == DLPEMU_LOST) {
        puts(board.reason);
        assert(dlpemu_select(&board, "dlpa3000.spi") == DLPEMU_LOST);
        dlpemu_winsock_close(&board);
        return 0;
    }
    connection = (SOCKET)board.context;
    assert(!dlpemu_select(&board, "dlpa3000.spi") && !dlpemu_spi(&board, frame, frame, sizeof frame));
    getsockopt(connection, IPPROTO_TCP, TCP_NODELAY, (char *)&no_delay, &size);
    printf("%02X%s\n", frame[1 + 128 * 450], no_delay ? ", TCP_NODELAY" : ""); /* a burst wraps to CHIP_ID */
    assert(shutdown(connection, SD_BOTH) == 0 && dlpemu_delay_us(&board, 1) == DLPEMU_LOST);
    dlpemu_winsock_close(&board);
    assert(socket(AF_INET, SOCK_STREAM, 0) == INVALID_SOCKET && WSAGetLastError() == WSANOTINITIALISED);
    assert(dlpemu_delay_us(&board, 1) == DLPEMU_LOST);
    return 0;
}
