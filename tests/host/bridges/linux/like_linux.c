/* A case for each way to wait or poll. It prints the same on Linux itself and on the program clock.
 *
 * A wait that was left on the wall clock would take no board time, and print "early". Linux may always be late, so
 * "late" is printed only when EXACT is set, as it is on the program clock. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/sem.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define MS 1000000LL
#define S (1000 * MS)
#define SPEC(time) (&(struct timespec){(time) / S, (time) % S})
#define VAL(time) (&(struct timeval){(time) / S, (time) % S / 1000})
#define IN(clock, time) spec(now(clock) + (time))
/* Each of these prints the last of its expressions. */
#define SHOW(...) printf("%s = %lld\n", #__VA_ARGS__, (long long)(__VA_ARGS__))
#define TIMED(text, slack, time, ...) \
    do { \
        long long start = now(CLOCK_MONOTONIC), result = (errno = 0, __VA_ARGS__); \
        report(text, result, errno, now(CLOCK_MONOTONIC) - start, time, slack); \
    } while (0)
#define TAKES(time, ...) TIMED(#__VA_ARGS__, 0, time, __VA_ARGS__)
/* Linux itself may be a little early, for a socket and a terminal count in jiffies. */
#define TAKES_ABOUT(time, ...) TIMED(#__VA_ARGS__, 10 * MS, time, __VA_ARGS__)

enum { EPOLL_PWAIT2 = 441, FUTEX_WAITV = 449, FUTEX2_WAIT = 455, FUTEX2_U32_PRIVATE = 2 | 128 };
static const long long T = 20 * MS, LONG = 100 * S;
static int quiet[2]; /* a pipe to which nothing is written */
static int line = -1;
static char buffer[1 << 16];

static long long now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * S + time.tv_nsec;
}

static struct timespec *spec(long long time)
{
    static __thread struct timespec result;
    result = *SPEC(time);
    return &result;
}

static void report(const char *call, long long result, int error, long long took, long long time, long long slack)
{
    const char *verdict = took < time - slack ? " early" : getenv("EXACT") && took != time ? " late" : "";
    if (result < 0 && error == ENOSYS) /* an older kernel */
        verdict = "";
    printf("%s = %lld %s%s\n", call, result, result < 0 ? strerrorname_np(error) : "", verdict);
}

static void ignore(int number) { (void)number; }

/* Another process writes `text`, a byte at each `gap`. */
static void write_later(int fd, const char *text, long long gap)
{
    if (!fork()) {
        while (*text && nanosleep(SPEC(gap), NULL) == 0 && write(fd, text++, 1) == 1)
            poll(&(struct pollfd){line, POLLIN, 0}, 1, 0); /* or Linux hands a pty's bytes over at its leisure */
        _exit(0);
    }
}

static void sleeps(void)
{
    TAKES(T, nanosleep(SPEC(T), NULL));
    TAKES(0, nanosleep(&(struct timespec){0, S}, NULL));
    TAKES(T, clock_nanosleep(CLOCK_BOOTTIME, 0, SPEC(T), NULL));
    TAKES(T, clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, IN(CLOCK_REALTIME, T), NULL));
    TAKES(0, clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, SPEC(1), NULL));
    struct sysinfo system;
    SHOW(sysinfo(&system) == 0 && llabs(system.uptime - now(CLOCK_BOOTTIME) / S) < 30);
}

static int sleep_in_a_vfork_child(void)
{
    pid_t child = vfork();
    if (!child)
        _exit(nanosleep(SPEC(T), NULL));
    return waitpid(child, NULL, 0) == child;
}

static fd_set *only(int fd)
{
    static fd_set set;
    FD_ZERO(&set);
    FD_SET(fd, &set);
    return &set;
}

static void polls(void)
{
    struct pollfd entry = {quiet[0], POLLIN, 0};
    struct epoll_event event = {.events = EPOLLIN};
    int epoll = epoll_create1(0), busy[2];
    epoll_ctl(epoll, EPOLL_CTL_ADD, quiet[0], &event);
    TAKES(0, poll(&entry, 1, 0));
    TAKES(T, poll(&entry, 1, T / MS));
    TAKES(T, ppoll(&entry, 1, SPEC(T), NULL));
    TAKES(T, select(quiet[0] + 1, only(quiet[0]), NULL, NULL, VAL(T)));
    TAKES(T, pselect(quiet[0] + 1, only(quiet[0]), NULL, NULL, SPEC(T), NULL));
#ifdef SYS_select
    TAKES(S + T, syscall(SYS_select, 0, NULL, NULL, NULL, &(struct timeval){0, (S + T) / 1000}));
    TAKES(0, syscall(SYS_select, 0, NULL, NULL, NULL, &(struct timeval){0, -1}));
#endif
    TAKES(T, epoll_wait(epoll, &event, 1, T / MS));
    TAKES(T, epoll_pwait(epoll, &event, 1, T / MS, NULL));
    TAKES(T, syscall(EPOLL_PWAIT2, epoll, &event, 1, SPEC(T), NULL, 8));
    SHOW(pipe(busy));
    TAKES(T, write_later(busy[1], "x", T), poll(&(struct pollfd){busy[0], POLLIN, 0}, 1, LONG / MS));
    TAKES(T, sleep_in_a_vfork_child());
}

static pthread_mutex_t mutex;

static void *lock_in_vain(void *unused)
{
    TAKES(T, pthread_mutex_timedlock(&mutex, IN(CLOCK_REALTIME, T)));
    return unused;
}

static void futexes(void)
{
    uint32_t word = 0;
    struct { uint64_t value, address; uint32_t flags, reserved; } waiter = {0, (uintptr_t)&word, FUTEX2_U32_PRIVATE, 0};
    TAKES(T, syscall(SYS_futex, &word, FUTEX_WAIT, 0, SPEC(T)));
    TAKES(0, syscall(SYS_futex, &word, FUTEX_WAIT, 1, SPEC(T)));
    TAKES(T, syscall(SYS_futex, &word, FUTEX_WAIT_BITSET, 0, IN(CLOCK_MONOTONIC, T), NULL, ~0));
    TAKES(T, syscall(FUTEX_WAITV, &waiter, 1, 0, IN(CLOCK_MONOTONIC, T), CLOCK_MONOTONIC));
    TAKES(T, syscall(FUTEX_WAITV, &waiter, 1, 0, IN(CLOCK_REALTIME, T), CLOCK_REALTIME));
    TAKES(0, syscall(FUTEX_WAITV, &waiter, 1, 0, SPEC(1), CLOCK_MONOTONIC));
    TAKES(0, syscall(FUTEX_WAITV, &waiter, 1, 0, SPEC(T), CLOCK_BOOTTIME));
    TAKES(T, syscall(FUTEX2_WAIT, &word, 0, ~0U, FUTEX2_U32_PRIVATE, IN(CLOCK_MONOTONIC, T), CLOCK_MONOTONIC));
    TAKES(T, syscall(FUTEX2_WAIT, &word, 0, ~0U, FUTEX2_U32_PRIVATE, IN(CLOCK_REALTIME, T), CLOCK_REALTIME));

    for (int protocol = PTHREAD_PRIO_NONE; protocol <= PTHREAD_PRIO_INHERIT; protocol++) {
        pthread_mutexattr_t kind;
        pthread_t thread;
        pthread_mutexattr_init(&kind);
        pthread_mutexattr_setprotocol(&kind, protocol);
        pthread_mutex_init(&mutex, &kind);
        pthread_mutex_lock(&mutex);
        pthread_create(&thread, NULL, lock_in_vain, NULL);
        pthread_join(thread, NULL);
        pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
        TAKES(T, pthread_cond_clockwait(&condition, &mutex, CLOCK_MONOTONIC, IN(CLOCK_MONOTONIC, T)));
        pthread_mutex_unlock(&mutex);
    }
}

static void queues(void)
{
    sem_t semaphore;
    sem_init(&semaphore, 0, 0);
    TAKES(T, sem_timedwait(&semaphore, IN(CLOCK_REALTIME, T)));

    int set = semget(IPC_PRIVATE, 1, 0600);
    TAKES(T, semtimedop(set, &(struct sembuf){0, -1, 0}, 1, SPEC(T)));
    semctl(set, 0, IPC_RMID);

    snprintf(buffer, 99, "/like-linux-%d", getpid());
    mqd_t queue = mq_open(buffer, O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
    mq_unlink(buffer);
    TAKES(T, mq_timedreceive(queue, buffer, 1, NULL, IN(CLOCK_REALTIME, T)));
    TAKES(0, mq_timedsend(queue, "x", 1, 0, IN(CLOCK_REALTIME, T)));
    TAKES(T, mq_timedsend(queue, "y", 1, 0, IN(CLOCK_REALTIME, T)));

    aio_context_t context = 0;
    struct io_event event;
    syscall(SYS_io_setup, 1, &context);
    TAKES(T, syscall(SYS_io_getevents, context, 1, 1, &event, SPEC(T)));
    TAKES(T, syscall(SYS_io_pgetevents, context, 1, 1, &event, SPEC(T), NULL));
}

static int limit(int fd, int option, long long time)
{
    return setsockopt(fd, SOL_SOCKET, option, VAL(time), sizeof(struct timeval));
}

static void sockets(void)
{
    int pair[2];
    struct iovec part = {buffer, 2};
    struct mmsghdr message = {.msg_hdr = {.msg_iov = &part, .msg_iovlen = 1}};
    struct timeval kept;
    socketpair(AF_UNIX, SOCK_STREAM, 0, pair);
    TAKES(0, limit(quiet[0], SO_RCVTIMEO, T));
    TAKES(0, setsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 1000000}, sizeof kept));
    SHOW(limit(pair[0], SO_RCVTIMEO, 3 * S), getsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &kept, &(socklen_t){16}));
    SHOW(limit(pair[0], SO_RCVTIMEO, T), limit(pair[0], SO_SNDTIMEO, 2 * T), kept.tv_sec);
    TAKES_ABOUT(T, recv(pair[0], buffer, 1, 0));
    TAKES(0, recv(pair[0], buffer, 1, MSG_DONTWAIT));
    TAKES_ABOUT(T, read(dup(pair[0]), buffer, 1));
    TAKES_ABOUT(T, readv(pair[0], &part, 1));
    TAKES_ABOUT(T, recvmsg(pair[0], &message.msg_hdr, 0));
    TAKES_ABOUT(T, recvmmsg(pair[0], &message, 1, 0, NULL));
    TAKES_ABOUT(T, write(pair[1], "x", 1), recv(pair[0], buffer, 2, MSG_WAITALL));
    while (send(pair[0], buffer, sizeof buffer, MSG_DONTWAIT) > 0)
        continue;
    TAKES_ABOUT(2 * T, send(pair[0], buffer, 1, 0));
    TAKES_ABOUT(2 * T, write(pair[0], buffer, 1));
    TAKES(T, limit(pair[0], SO_RCVTIMEO, LONG), write_later(pair[1], "x", T), recv(pair[0], buffer, 1, 0));
    TAKES(2 * T, limit(pair[0], SO_RCVTIMEO, 0), write_later(pair[1], "x", 2 * T), recv(pair[0], buffer, 1, 0));

    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    SHOW(bind(listener, &address, sizeof address), listen(listener, 1), limit(listener, SO_RCVTIMEO, T));
    TAKES_ABOUT(T, accept(listener, NULL, NULL));
    SHOW(getsockname(listener, &address, &(socklen_t){sizeof address}), connect(client, &address, sizeof address));
    TAKES_ABOUT(T, recv(accept(listener, NULL, NULL), buffer, 1, 0)); /* it inherits the timeout */
}

static int set_raw(int fd, int least, int tenths)
{
    struct termios settings;
    tcgetattr(fd, &settings);
    cfmakeraw(&settings);
    settings.c_cc[VMIN] = least;
    settings.c_cc[VTIME] = tenths;
    return tcsetattr(fd, TCSANOW, &settings);
}

static void terminals(void)
{
    int far = posix_openpt(O_RDWR | O_NOCTTY);
    unlockpt(far);
    line = open(ptsname(far), O_RDWR | O_NOCTTY);
    TAKES(0, set_raw(line, 0, 0), read(line, buffer, 9));
    TAKES_ABOUT(100 * MS, set_raw(line, 0, 1), read(line, buffer, 9));
    TAKES_ABOUT(100 * MS, readv(line, &(struct iovec){buffer, 9}, 1));
    TAKES(T, set_raw(line, 0, 255), write_later(far, "a", T), read(line, buffer, 9));
    TAKES(3 * T, set_raw(line, 3, 255), write_later(far, "abc", T), read(line, buffer, 9));
    SHOW(strncmp(buffer, "abc", 3));
    TAKES(2 * T, write_later(far, "ab", T), read(line, buffer, 2));
    TAKES_ABOUT(T + 100 * MS, set_raw(line, 3, 1), write_later(far, "a", T), read(line, buffer, 9));
    TAKES(T, set_raw(line, 1, 0), write_later(far, "a", T), read(line, buffer, 9));
    TAKES(0, set_raw(line, 0, 1), fcntl(line, F_SETFL, O_NONBLOCK), read(line, buffer, 9));
    SHOW(fcntl(line, F_SETFL, 0), set_raw(line, 0, 255), sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, 0));
    setitimer(ITIMER_REAL, &(struct itimerval){*VAL(T), *VAL(T)}, NULL); /* again, should the first come too soon */
    TIMED("an interrupted read", T, T, read(line, buffer, 9));
    alarm(0);
}

/* The times are long, so that a busy machine does not change the counts. */
static struct itimerspec *started_in_the_past(void)
{
    static struct itimerspec setting;
    setting = (struct itimerspec){*SPEC(LONG), *IN(CLOCK_REALTIME, -LONG * 5 / 2)};
    return &setting;
}

static volatile int overrun;

static void note_overrun(int number, siginfo_t *info, void *context)
{
    (void)number, (void)context;
    overrun = info->si_overrun;
}

static void signals(void)
{
    sigset_t set, none;
    siginfo_t info;
    struct signalfd_siginfo record;
    timer_t timer;
    sigemptyset(&none), sigemptyset(&set), sigaddset(&set, SIGALRM), sigprocmask(SIG_BLOCK, &set, NULL);
    sigaction(SIGALRM, &(struct sigaction){.sa_sigaction = note_overrun, .sa_flags = SA_SIGINFO}, NULL);
    TAKES(T, sigtimedwait(&set, NULL, SPEC(T)));
    TAKES(T, setitimer(ITIMER_REAL, &(struct itimerval){.it_value = *VAL(T)}, NULL), sigsuspend(&none));
    TAKES(T, setitimer(ITIMER_REAL, &(struct itimerval){.it_value = *VAL(T)}, NULL), ppoll(NULL, 0, SPEC(LONG), &none));

    timer_create(CLOCK_REALTIME, NULL, &timer);
    TAKES(T, timer_settime(timer, 0, &(struct itimerspec){.it_value = *SPEC(T)}, NULL), sigwaitinfo(&set, &info));
    TAKES(0, timer_settime(timer, TIMER_ABSTIME, started_in_the_past(), NULL), sigwaitinfo(&set, &info));
    SHOW(info.si_overrun);
    SHOW(timer_getoverrun(timer));

    /* The signal is pending from the first expiry on, and the others come while it is. */
    struct itimerspec often = {*SPEC(T / 10), *SPEC(T / 10)};
    SHOW(timer_settime(timer, 0, &often, NULL), nanosleep(SPEC(T), NULL), sigwaitinfo(&set, &info));
    SHOW(info.si_overrun >= 8);
    SHOW(nanosleep(SPEC(T), NULL), sigsuspend(&none));
    SHOW(overrun >= 8);
    SHOW(nanosleep(SPEC(T), NULL), read(signalfd(-1, &set, 0), &record, sizeof record));
    SHOW(record.ssi_overrun >= 8);
    timer_delete(timer);
}

static void timer_files(void)
{
    uint64_t ticks;
    struct itimerspec left;
    struct epoll_event event = {.events = EPOLLIN | EPOLLOUT};
    int fd = timerfd_create(CLOCK_REALTIME, 0), epoll = epoll_create1(0);
    struct pollfd entry = {fd, POLLIN | POLLOUT, 0};
    TAKES(T, poll(&entry, 1, T / MS));
    SHOW(entry.events);
    TAKES(T, select(fd + 1, NULL, only(fd), NULL, VAL(T)));
    TAKES(T, epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event), epoll_wait(epoll, &event, 1, T / MS));
    TAKES(2 * T, write_later(quiet[1], "", 0), poll(&entry, 1, 2 * T / MS)); /* SIGCHLD makes Linux restart it */
    TAKES(T, timerfd_settime(fd, 0, &(struct itimerspec){.it_value = *SPEC(T)}, NULL), poll(&entry, 1, -1));
    SHOW(entry.revents);
    TAKES(T, timerfd_settime(fd, 0, &(struct itimerspec){.it_value = *SPEC(T)}, NULL), read(fd, &ticks, 8));

    TAKES(0, timerfd_settime(fd, TFD_TIMER_ABSTIME, started_in_the_past(), NULL), poll(&entry, 1, getenv("EXACT") ? 0 : -1));
    TAKES(0, read(fd, &ticks, 8));
    SHOW(ticks);
    SHOW(timerfd_gettime(fd, &left), (left.it_value.tv_sec > 30 && left.it_value.tv_sec <= 50)); /* half a period */
}

int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    SHOW(pipe(quiet));
    sleeps();
    polls();
    futexes();
    queues();
    sockets();
    terminals();
    signals();
    timer_files();
    puts("done");
}
