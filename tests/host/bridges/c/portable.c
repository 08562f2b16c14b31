/* A host for the pico board, on either transport. It switches the DLPA3000 on again after a fault, unless it is "lazy".
 * Asked to end, it switches it off, unless it is "rude" or "deaf". A "fragile" one crashes at the fault. */
#ifdef _WIN32
#include "dlpemu_winsock.h"
#define open_board dlpemu_winsock_open
#else
#include "dlpemu_posix.h"
#define open_board dlpemu_posix_open
#endif

#include <signal.h>

static struct dlpemu board;
static volatile sig_atomic_t is_asked;

#ifdef _WIN32
static BOOL WINAPI on_event(DWORD event)
{
    return is_asked = event == CTRL_BREAK_EVENT;
}
#define listen_for_the_end() SetConsoleCtrlHandler(on_event, TRUE)
#else
static void on_signal(int number)
{
    is_asked = number;
}
#define listen_for_the_end() signal(SIGTERM, on_signal)
#endif

static void check(enum dlpemu_status status)
{
    if (status) {
        puts(board.reason);
        exit(1);
    }
}

int main(int count, char **arguments)
{
    const char *mode = count > 1 ? arguments[1] : "";
    int *volatile nowhere = NULL;

#ifdef _WIN32
    SetConsoleCtrlHandler(NULL, FALSE); /* else Wine 8 drops Ctrl-Break in a new process group */
#endif
    if (strcmp(mode, "rude"))
        listen_for_the_end();
    check(open_board(&board, NULL));
    check(dlpemu_select(&board, "dlpa3000.spi"));
    while (!is_asked || !strcmp(mode, "deaf")) {
        uint8_t status[2] = {0x0C, 0};

        check(dlpemu_spi(&board, status, status, 2));
        if (status[1] && !strcmp(mode, "fragile"))
            *nowhere = 0;
        if (status[1] && strcmp(mode, "lazy")) {
            check(dlpemu_set_pin(&board, "dlpa3000.PROJ_ON", 0));
            check(dlpemu_sleep_us(&board, 100000));
            check(dlpemu_set_pin(&board, "dlpa3000.PROJ_ON", 1));
        }
        check(dlpemu_sleep_us(&board, 50000));
    }
    check(dlpemu_set_pin(&board, "dlpa3000.PROJ_ON", 0));
    return 0;
}
