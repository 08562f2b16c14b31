/* A node's descriptor is a socket, which Linux always finds writable. For a file that never is, such as a request for
 * GPIO lines, that question is taken out of the call. supervisor/readiness.py does the same. */
#include "library.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>

enum { WRITING = POLLOUT | POLLWRNORM | POLLWRBAND }; /* epoll numbers them alike */

static bool is_never_writable(int fd)
{
    uint32_t handle = handle_of(fd);
    return handle && forward(WRITABLE, fd, handle, 0, 0, 0) == 0;
}

static bool asks_in_vain(const struct pollfd *entry)
{
    return entry->events & WRITING && is_never_writable(entry->fd);
}

/* Makes `call` on `table`, or on a copy of it that asks for less. */
#define POLL(call) \
    nfds_t first = 0; \
    while (table && first < count && !asks_in_vain(&table[first])) \
        first++; \
    if (!table || first == count) \
        return call; \
    struct pollfd copy[count], *given = table; \
    table = memcpy(copy, given, sizeof copy); \
    for (nfds_t i = first; i < count; i++) \
        if (asks_in_vain(&copy[i])) \
            copy[i].events &= ~WRITING; \
    int result = call; \
    for (nfds_t i = 0; i < count; i++) \
        given[i].revents = copy[i].revents; \
    return result

HOOK(int, poll, struct pollfd *table, nfds_t count, int timeout)
{
    POLL(REAL(poll)(table, count, timeout));
}

HOOK(int, ppoll, struct pollfd *table, nfds_t count, const struct timespec *timeout, const sigset_t *mask)
{
    POLL(REAL(ppoll)(table, count, timeout, mask));
}

HOOK(int, __poll_chk, struct pollfd *table, nfds_t count, int timeout, size_t room)
{
    POLL(REAL(__poll_chk)(table, count, timeout, room));
}

HOOK(int, __ppoll_chk, struct pollfd *table, nfds_t count, const struct timespec *timeout, sigset_t *mask, size_t room)
{
    POLL(REAL(__ppoll_chk)(table, count, timeout, mask, room));
}

static fd_set *without_the_unwritable(fd_set *set, int count)
{
    for (int fd = 0; set && fd < count && fd < FD_SETSIZE; fd++)
        if (FD_ISSET(fd, set) && is_never_writable(fd))
            FD_CLR(fd, set);
    return set;
}

HOOK(int, select, int count, fd_set *reads, fd_set *writes, fd_set *errors, struct timeval *timeout)
{
    return REAL(select)(count, reads, without_the_unwritable(writes, count), errors, timeout);
}

HOOK(int, pselect, int count, fd_set *reads, fd_set *writes, fd_set *errors, struct timespec *timeout, sigset_t *mask)
{
    return REAL(pselect)(count, reads, without_the_unwritable(writes, count), errors, timeout, mask);
}

HOOK(int, epoll_ctl, int epoll, int operation, int fd, struct epoll_event *event)
{
    if (operation == EPOLL_CTL_DEL || !event || !(event->events & WRITING) || !is_never_writable(fd))
        return REAL(epoll_ctl)(epoll, operation, fd, event);
    return REAL(epoll_ctl)(epoll, operation, fd, &(struct epoll_event){event->events & ~WRITING, event->data});
}

/* A signal handler may be the first to call these, and looking a symbol up is not safe there. */
__attribute__((constructor)) static void look_up_early(void)
{
    hook_poll(NULL, 0, 0);
    hook_select(0, NULL, NULL, NULL, &(struct timeval){0});
}
