/* Forwarding calls to the server, over one connection a process. protocols/linux/calls.py has the layout. */
#include "library.h"

#include <arpa/inet.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/net.h>
#include <linux/spi/spidev.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <sys/uio.h>

enum { NODE = 0x10, NODE_FILE = 0x11, BUSY = 0x03, HEADER = 3, MAX_BODY = 0xFFFF };
enum effect { MEMORY, COMPLAIN, NEW_FILE, TAKE_RING, TAKE_URGENT, WAIT, MISSING, SLEEP };
enum { TIMED_OUT = 0x100, MOST_MISSING = 80, SECOND = 1000000000 };
enum { LONGEST_WRITE = 8192, PATIENCE = 30 /* seconds */, OUT_OF_THE_WAY = 700 /* a descriptor's number */ };
/* Flags that mean no more than MSG_NOSIGNAL, by which the supervisor knows not to stop us (supervisor/seccomp.py). */
enum { OUR_OWN = MSG_NOSIGNAL | MSG_CONFIRM | MSG_DONTROUTE };

/* Each of our sockets carries MARK and a number as its TCP_USER_TIMEOUT, where weeks mean the same as none.
 * So one system call tells a node from any other file, whatever dup, fork or exec it has been through. */
enum { MARK = 0x64000000, NUMBER = 0x00FFFFFF, SHARED = 0x65000000 };

struct record {
    uint32_t effect, size;
    uint64_t address;
};

/* An effect that is left for the caller. */
struct next {
    enum effect effect;
    uint64_t address;
    uint32_t size;
};

/* The lock guards these. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sigset_t holder_signals;
static int holder_cancel_state, shared = -1;
static uint8_t frame[HEADER + MAX_BODY];
static size_t used;

static struct settings given;
static __thread __attribute__((tls_model("initial-exec"))) pid_t this_thread;

/* DLPEMU_NODES is "HOST;PORT;FOLDER OF STAND-INS;CLAIMED PATH;...". */
static void read_environment(void)
{
    static char text[16384];
    const char *value = getenv("DLPEMU_NODES");
    char *rest = strncpy(text, value ? value : "", sizeof text - 1);
    given.has_can = getenv("DLPEMU_HAS_CAN") && *getenv("DLPEMU_HAS_CAN");
    given.host = strsep(&rest, ";");
    given.port = strsep(&rest, ";");
    given.stand_ins = strsep(&rest, ";");
    for (size_t i = 0; rest && i < sizeof given.claims / sizeof *given.claims - 1; i++)
        given.claims[i] = strsep(&rest, ";");
}

const struct settings *settings(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_environment);
    return &given;
}

/* Here and below, syscall() keeps our own sockets' calls from the hooks. */
static int mark_of(int fd)
{
    int mark = 0, before = errno;
    syscall(SYS_getsockopt, fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &mark, &(socklen_t){sizeof mark});
    errno = before;
    return mark;
}

uint32_t handle_of(int fd)
{
    int mark = mark_of(fd);
    return (mark & ~NUMBER) == MARK ? mark & NUMBER : 0;
}

/* As in a system call, neither a signal handler nor a cancellation cuts in. */
static void lock(void)
{
    sigset_t all, before;
    int state;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_mutex_lock(&mutex);
    holder_signals = before;
    holder_cancel_state = state;
}

static void unlock(void)
{
    sigset_t before = holder_signals;
    int state = holder_cancel_state;
    pthread_mutex_unlock(&mutex);
    pthread_setcancelstate(state, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void disconnect(void)
{
    if (mark_of(shared) == SHARED)
        close(shared);
    shared = -1;
}

/* Two processes on one connection would take each other's replies. */
static void in_child(void)
{
    this_thread = 0;
    disconnect();
    unlock();
}

__attribute__((constructor)) static void start(void)
{
    settings(); /* before the program can change its environment */
    pthread_atfork(lock, unlock, in_child);
    if (getenv("DLPEMU_PROBE")) /* dlpemu checks that the library loads, before it starts the program */
        _exit(77);
}

static void say(const void *text, size_t size)
{
    syscall(SYS_write, STDERR_FILENO, text, size);
}

static long lost(void)
{
    static bool told;
    char line[200];
    const char *format = "dlpemu: the server at %.50s:%.5s is gone or does not answer\n";
    if (!told)
        say(line, snprintf(line, sizeof line, format, given.host, given.port));
    told = true;
    disconnect();
    return -EIO;
}

static int dial(int mark, int flags)
{
    uint16_t port = htons(given.port ? atoi(given.port) : 0);
    struct sockaddr_in four = {.sin_family = AF_INET, .sin_port = port};
    struct sockaddr_in6 six = {.sin6_family = AF_INET6, .sin6_port = port};
    bool is_six = inet_pton(AF_INET6, given.host, &six.sin6_addr) == 1;
    inet_pton(AF_INET, given.host, &four.sin_addr);
    int fd = socket(is_six ? AF_INET6 : AF_INET, SOCK_STREAM | (flags & O_CLOEXEC ? SOCK_CLOEXEC : 0), 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    syscall(SYS_setsockopt, fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &mark, sizeof mark);
    if (syscall(SYS_connect, fd, is_six ? (void *)&six : (void *)&four, is_six ? sizeof six : sizeof four) == 0)
        return fd;
    close(fd);
    return (int)lost();
}

/* The program may have closed our descriptor, and used its number for something else. */
static int be_connected(void)
{
    if (mark_of(shared) == SHARED)
        return 0;
    int fd = dial(SHARED, O_CLOEXEC);
    if (fd < 0)
        return fd;
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = PATIENCE}, sizeof(struct timeval));
    shared = (int)syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, OUT_OF_THE_WAY); /* programs count on the lowest */
    if (shared < 0)
        shared = fd;
    else
        close(fd);
    return 0;
}

static ssize_t receive(int fd, void *buffer, size_t size, int flags)
{
    return syscall(SYS_recvfrom, fd, buffer, size, flags, NULL, NULL);
}

/* Sends a frame, and puts the reply in its place. */
static bool exchange(int fd, uint8_t *bytes, size_t room, int kind, size_t size)
{
    bytes[0] = kind, bytes[1] = size >> 8, bytes[2] = size & 0xFF;
    if (syscall(SYS_sendto, fd, bytes, HEADER + size, OUR_OWN, NULL, 0) != (ssize_t)(HEADER + size))
        return false;
    for (size_t got = 0; got < room && (got < HEADER || got < HEADER + (size_t)((bytes[1] << 8) | bytes[2]));) {
        ssize_t more = receive(fd, bytes + got, room - got, OUR_OWN);
        if (more == 0 || (more < 0 && errno != EINTR))
            return false;
        got += more > 0 ? more : 0;
    }
    return true;
}

/* A wild pointer gives false instead of a crash, except under an emulator that lacks the system call. */
static bool copy(void *to, const void *from, size_t size)
{
    if (!this_thread) /* not the process, whose first thread may have exited */
        this_thread = (pid_t)syscall(SYS_gettid);
    struct iovec target = {to, size}, source = {(void *)from, size};
    ssize_t copied = process_vm_readv(this_thread, &target, 1, &source, 1, 0);
    if (copied < 0 && errno != EFAULT && to && from)
        return memcpy(to, from, size);
    return copied == (ssize_t)size;
}

/* Adds a copy of the program's memory to the request. The server asks for any that it misses. */
static const uint8_t *attach(uint64_t address, size_t size)
{
    struct record record = {MEMORY, (uint32_t)size, address};
    uint8_t *data = frame + used + sizeof record;
    if (!size || used + sizeof record + size > sizeof frame || !copy(data, (void *)address, size))
        return NULL;
    memcpy(frame + used, &record, sizeof record);
    used += sizeof record + size;
    return data;
}

#define FIELD(bytes, type, name) \
    ({ \
        __typeof__(((type *)0)->name) field; \
        memcpy(&field, (bytes) + offsetof(type, name), sizeof field); \
        (uint64_t) field; \
    })

/* All that we know of the ioctls: which of them point to further memory. */
static void attach_argument(uint32_t request, uint64_t argument)
{
    const uint8_t *row;
    if (request == I2C_SMBUS && (row = attach(argument, sizeof(struct i2c_smbus_ioctl_data)))) {
        uint64_t size = FIELD(row, struct i2c_smbus_ioctl_data, size);
        size = size <= I2C_SMBUS_BYTE_DATA ? 1 : size <= I2C_SMBUS_PROC_CALL ? 2 : sizeof(union i2c_smbus_data);
        attach(FIELD(row, struct i2c_smbus_ioctl_data, data), size);
    } else if (request == I2C_RDWR && (row = attach(argument, sizeof(struct i2c_rdwr_ioctl_data)))) {
        uint64_t count = FIELD(row, struct i2c_rdwr_ioctl_data, nmsgs);
        row = attach(FIELD(row, struct i2c_rdwr_ioctl_data, msgs), count * sizeof(struct i2c_msg));
        for (; row && count--; row += sizeof(struct i2c_msg))
            if (!(FIELD(row, struct i2c_msg, flags) & I2C_M_RD))
                attach(FIELD(row, struct i2c_msg, buf), FIELD(row, struct i2c_msg, len));
    } else if (_IOC_DIR(request) & _IOC_WRITE && (row = attach(argument, _IOC_SIZE(request)))) {
        size_t count = _IOC_TYPE(request) == SPI_IOC_MAGIC ? _IOC_SIZE(request) / sizeof(struct spi_ioc_transfer) : 0;
        for (; count--; row += sizeof(struct spi_ioc_transfer))
            if (FIELD(row, struct spi_ioc_transfer, tx_buf))
                attach(FIELD(row, struct spi_ioc_transfer, tx_buf), FIELD(row, struct spi_ioc_transfer, len));
    }
}

/* The arguments, and what the two busiest calls point to. */
static void attach_socket_call(uint64_t which, const uint64_t *arguments)
{
    const uint8_t *header;
    attach((uint64_t)arguments, SOCKET_ARGUMENTS * sizeof *arguments);
    if (which == SYS_SENDTO && arguments[1] <= LONGEST_WRITE)
        attach(arguments[0], arguments[1]);
    else if (which == SYS_RECVMSG && (header = attach(arguments[0], sizeof(struct msghdr))))
        attach(FIELD(header, struct msghdr, msg_iov), sizeof(struct iovec));
}

static long connect_file(const uint8_t *handle, int flags, uint64_t address)
{
    uint32_t number;
    uint8_t bytes[HEADER + sizeof number];
    memcpy(&number, handle, sizeof number);
    memcpy(bytes + HEADER, handle, sizeof number);
    int fd = dial(MARK | number, flags);
    if (fd < 0) {
        disconnect(); /* so that the server lets go of the file */
        return fd;
    }
    if (!exchange(fd, bytes, HEADER, NODE_FILE, sizeof number) || bytes[0]) {
        close(fd);
        return lost();
    }
    syscall(SYS_fcntl, fd, F_SETFL, flags & O_NONBLOCK);
    if (!address)
        return fd;
    if (copy((void *)address, &fd, sizeof fd))
        return 0;
    close(fd);
    return -EFAULT;
}

/* Does what the reply says, or leaves it in `next`. */
static long obey(int fd, int open_flags, struct next *next)
{
    size_t end = HEADER + ((frame[1] << 8) | frame[2]);
    if (frame[0]) {
        say("dlpemu: ", 8), say(frame + HEADER, end - HEADER), say("\n", 1);
        return frame[0] == BUSY ? -EBUSY : -EIO;
    }
    long result;
    struct record record;
    memcpy(&result, frame + HEADER, sizeof result);
    for (size_t at = HEADER + sizeof result; at + sizeof record <= end; at += sizeof record + record.size) {
        memcpy(&record, frame + at, sizeof record);
        const uint8_t *data = frame + at + sizeof record;
        if (at + sizeof record + record.size > end)
            return lost();
        if (record.effect == MEMORY && !copy((void *)record.address, data, record.size))
            result = -EFAULT;
        if (record.effect == COMPLAIN)
            say(data, record.size);
        if (record.effect == NEW_FILE)
            result = connect_file(data, open_flags, record.address);
        if (record.effect == TAKE_RING && poll(&(struct pollfd){fd, POLLIN, 0}, 1, PATIENCE * 1000) > 0)
            receive(fd, &(char){0}, 1, MSG_DONTWAIT);
        if (record.effect == TAKE_URGENT)
            receive(fd, &(char){0}, 1, MSG_OOB | MSG_DONTWAIT);
        if (record.effect == NEW_FILE || record.effect >= TAKE_URGENT)
            *next = (struct next){record.effect, record.address, 0};
        if (record.effect == MISSING && record.size == sizeof next->size)
            memcpy(&next->size, data, sizeof next->size);
    }
    return result;
}

/* recv() heeds O_NONBLOCK and SA_RESTART as a driver's read() would. A lock waits whatever O_NONBLOCK says. */
static long wait_for_ring(int fd, bool is_lock)
{
    if (peek_past_the_hooks(fd) >= 0 || (errno != EAGAIN && errno != EINTR))
        return 0;
    return errno == EAGAIN && is_lock && poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1) >= 0 ? 0 : -errno;
}

/* Gives 1 for a ring, 0 once the time is up, or -EINTR. With no descriptor it only sleeps. */
static long wait_for_at_most(int fd, uint64_t ns)
{
    int rung = ppoll(&(struct pollfd){fd, POLLIN, 0}, 1, &(struct timespec){ns / SECOND, ns % SECOND}, NULL);
    return rung < 0 ? -errno : rung;
}

/* ppoll() is never restarted, and does not say which signal came. So restart only if every handler asks for that. */
static bool may_restart(void)
{
    struct sigaction action;
    for (int number = 1; number < NSIG; number++) {
        bool is_a_crash = number == SIGSEGV || number == SIGBUS || number == SIGFPE || number == SIGILL || number == SIGABRT;
        if (is_a_crash || sigaction(number, NULL, &action) < 0 || action.sa_flags & SA_RESTART)
            continue;
        if (action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN)
            return false;
    }
    return true;
}

/* Attaches the memory that the call is sure to need, and all that the server has missed. */
static bool attach_all(enum op op, uint64_t a, uint64_t b, const struct next *missing, size_t count)
{
    if (op == OPEN || op == STAT || op == WRITE)
        attach(a, b < LONGEST_WRITE ? b : LONGEST_WRITE);
    else if (op == IOCTL)
        attach_argument((uint32_t)a, b);
    else if (op == LOCK)
        attach(b, sizeof(struct flock));
    else if (op == SOCKET_CALL)
        attach_socket_call(a, (const uint64_t *)b);
    while (count--)
        if (!attach(missing[count].address, missing[count].size))
            return false;
    return true;
}

/* For OPEN and SOCKET, `c` is the flags, and -EISDIR says that the stand-in serves. Leaves errno alone. */
long forward(enum op op, int fd, uint32_t handle, uint64_t a, uint64_t b, uint64_t c)
{
    bool opens = op == OPEN || op == SOCKET, again;
    struct {
        uint32_t op, handle;
        uint64_t a, b, c;
    } request = {op, handle, a, b, opens ? c & (O_ACCMODE | O_NONBLOCK) : c};
    struct next next, missing[MOST_MISSING];
    size_t missed = 0;
    int before = errno;
    long result;
    do {
        next.effect = MEMORY;
        lock();
        memcpy(frame + HEADER, &request, sizeof request);
        used = HEADER + sizeof request;
        if ((result = attach_all(op, a, b, missing, missed) ? be_connected() : -EFAULT) == 0) {
            bool answered = exchange(shared, frame, sizeof frame, NODE, used - HEADER);
            result = answered ? obey(fd, opens ? (int)c : O_CLOEXEC, &next) : lost();
        }
        unlock();
        again = next.effect == TAKE_URGENT;
        if (next.effect == MISSING && (again = missed < MOST_MISSING)) {
            missing[missed++] = next;
        } else if (next.effect == SLEEP) {
            if (wait_for_at_most(-1, next.address) < 0 && result == -EAGAIN && !may_restart())
                result = -EINTR;
            again = result == -EAGAIN;
        } else if (next.effect == WAIT && next.address) {
            long rung = wait_for_at_most(fd, next.address);
            again = rung >= 0 || (result == -EAGAIN && may_restart());
            request.op = rung ? op : op | TIMED_OUT;
            result = -EINTR;
        } else if (next.effect == WAIT) {
            again = (result = wait_for_ring(fd, op == FLOCK || op == LOCK)) == 0;
        }
    } while (again);
    errno = before;
    return op == OPEN && result == 0 && next.effect != NEW_FILE ? -EISDIR : result;
}
