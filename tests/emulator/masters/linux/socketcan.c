/* Prints what SocketCAN does. can0 is a classic bus and can1 takes FD. socketcan.txt is what Linux prints on vcan. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/can.h>
#include <linux/can/bcm.h>
#include <linux/can/raw.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define SHOW(call) show(#call, (call))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define SET(fd, level, option, value) setsockopt(fd, level, option, &(int){value}, sizeof(int))
#define ADDRESS(index) (struct sockaddr *)&(struct sockaddr_can){.can_family = AF_CAN, .can_ifindex = index}, 24
#define MS(count) {0, (count) * 1000}

static int can0, can1;
static long start;

static void show(const char *call, long result)
{
    if (result < 0)
        printf("%s: %s\n", call, strerrorname_np(errno));
    else
        printf("%s: %ld\n", call, result);
}

static long now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Times are shown to 10 ms, as a frame takes none on vcan. */
static long since_start(long ms) { return (ms - start + 5) / 10 * 10; }
static void pass(int ms) { usleep(ms * 1000); }

static int raw(int index)
{
    int fd = socket(PF_CAN, SOCK_RAW, CAN_RAW);
    bind(fd, ADDRESS(index));
    return fd;
}

static long put(int fd, canid_t id, const char *text)
{
    struct can_frame frame = {.can_id = id, .len = strlen(text)};
    memcpy(frame.data, text, frame.len);
    return write(fd, &frame, sizeof frame);
}

static void drain(const char *title, int fd)
{
    struct canfd_frame frame;
    struct sockaddr_can from;
    char name[IFNAMSIZ];
    pass(10);
    printf("%s:", title);
    for (;;) {
        struct msghdr message = {&from, sizeof from, &(struct iovec){&frame, sizeof frame}, 1, NULL, 0, 0};
        long size = recvmsg(fd, &message, MSG_DONTWAIT);
        if (size < 0)
            break;
        printf(" [%s %X '%.*s' size %ld flags %X name %u]", if_indextoname(from.can_ifindex, name), frame.can_id,
               frame.len, frame.data, size, message.msg_flags, message.msg_namelen);
    }
    printf("\n");
}

static void refusals(void)
{
    struct canfd_frame wide = {.can_id = 1, .len = 12};
    struct sockaddr_can name;
    struct ifreq request = {.ifr_name = "can1"};
    socklen_t size = sizeof name;
    int fd = socket(PF_CAN, SOCK_RAW, CAN_RAW), value;
    SHOW(socket(PF_CAN, SOCK_DGRAM, CAN_RAW));
    SHOW(socket(PF_CAN, SOCK_DGRAM, CAN_ISOTP));
    SHOW(put(fd, 1, "unbound"));
    SHOW(bind(fd, ADDRESS(9999)));
    SHOW(bind(fd, (struct sockaddr *)&(struct sockaddr_can){.can_family = AF_INET}, 24));
    SHOW(connect(fd, ADDRESS(can0)));
    SHOW(bind(fd, ADDRESS(can0)));
    SHOW(listen(fd, 1));
    SHOW(getpeername(fd, (struct sockaddr *)&name, &size));
    SHOW(getsockname(fd, (struct sockaddr *)&name, &size) + size + (name.can_ifindex == can0));
    SHOW(write(fd, &wide, 15));
    SHOW(write(fd, &wide, CAN_MTU));
    SHOW(write(fd, &wide, CANFD_MTU));
    SHOW(SET(fd, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, 1));
    SHOW(write(fd, &wide, CANFD_MTU));
    SHOW(sendto(fd, &wide, CANFD_MTU, 0, ADDRESS(can1)));
    SHOW(SET(fd, SOL_CAN_RAW, CAN_RAW_FILTER, 1));
    SHOW(SET(fd, SOL_CAN_RAW, 99, 1));
    SHOW(SET(fd, 99, 1, 1));
    SHOW(lseek(fd, 0, SEEK_SET));
    SHOW(isatty(fd));
    SHOW(ioctl(fd, FIONREAD, &value));
    SHOW(ioctl(fd, SIOCGIFMTU, &request) + request.ifr_mtu);
    SHOW(ioctl(fd, SIOCGIFFLAGS, &request) + request.ifr_flags);
    SHOW(ioctl(fd, SIOCGIFINDEX, &(struct ifreq){.ifr_name = "can7"}));
    SHOW(if_nametoindex("lo"));
    int options[] = {SO_DOMAIN, SO_TYPE, SO_PROTOCOL, SO_ERROR, SO_RCVBUF};
    for (size_t i = 0; i < COUNT(options); i++)
        SHOW(getsockopt(fd, SOL_SOCKET, options[i], &value, &(socklen_t){sizeof value}) + value);
    close(fd);
    pass(10);
}

static void loopback(void)
{
    int talker = raw(can0), other = raw(can0), any = raw(0), unbound = socket(PF_CAN, SOCK_RAW, CAN_RAW), wide = raw(can1);
    put(talker, 1, "plain");
    pass(10);
    SET(talker, SOL_CAN_RAW, CAN_RAW_RECV_OWN_MSGS, 1);
    put(talker, 2, "own");
    SET(talker, SOL_CAN_RAW, CAN_RAW_LOOPBACK, 0);
    put(talker, 3, "unseen");
    pass(10);
    SET(wide, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, 1);
    struct canfd_frame frame = {.can_id = 4, .len = 12, .flags = CANFD_BRS, .data = "twelve bytes"};
    write(wide, &frame, sizeof frame);
    pass(10);
    SET(any, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, 1);
    frame.can_id = 5;
    write(wide, &frame, sizeof frame);
    drain("talker", talker), drain("other", other), drain("any", any), drain("unbound", unbound);
    close(talker), close(other), close(any), close(unbound), close(wide);
}

static void filters(void)
{
    canid_t ids[] = {0x100, 0x101, 0x200, 0x100 | CAN_EFF_FLAG, 0x1100 | CAN_EFF_FLAG, 0x100 | CAN_RTR_FLAG};
    struct {
        int join, count;
        struct can_filter filters[2];
    } cases[] = {
        {0, 0, {{0, 0}}},
        {0, 1, {{0x100, CAN_SFF_MASK}}},
        {0, 1, {{0x100, CAN_EFF_FLAG | CAN_RTR_FLAG | CAN_SFF_MASK}}},
        {0, 1, {{0x1100, CAN_EFF_FLAG | CAN_EFF_MASK}}},
        {0, 1, {{0x100 | CAN_EFF_FLAG, CAN_EFF_FLAG | CAN_EFF_MASK}}},
        {0, 1, {{0x100 | CAN_INV_FILTER, CAN_SFF_MASK}}},
        {0, 1, {{0x100, 0xFFFFFFFF}}},
        {0, 2, {{0x100, 0x700}, {0x001, 0x001}}},
        {1, 2, {{0x100, 0x700}, {0x001, 0x001}}},
        {1, 2, {{0x101 | CAN_INV_FILTER, CAN_SFF_MASK}, {0x200 | CAN_INV_FILTER, CAN_SFF_MASK}}},
    };
    int talker = raw(can0), fd = raw(can0);
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct can_frame frame;
        setsockopt(fd, SOL_CAN_RAW, CAN_RAW_FILTER, cases[i].filters, cases[i].count * sizeof(struct can_filter));
        SET(fd, SOL_CAN_RAW, CAN_RAW_JOIN_FILTERS, cases[i].join);
        for (size_t j = 0; j < COUNT(ids); j++)
            put(talker, ids[j], "");
        pass(10);
        printf("filter %zu:", i);
        while (recv(fd, &frame, sizeof frame, MSG_DONTWAIT) > 0)
            printf(" %X", frame.can_id);
        printf("\n");
    }
    close(talker), close(fd);
}

static void show_stamps(int fd, size_t room)
{
    char control[200];
    struct can_frame frame;
    struct msghdr message = {NULL, 0, &(struct iovec){&frame, 8}, 1, control, room, 0};
    printf("%zd bytes,", recvmsg(fd, &message, 0));
    for (struct cmsghdr *each = CMSG_FIRSTHDR(&message); each; each = CMSG_NXTHDR(&message, each)) {
        long *time = (long *)CMSG_DATA(each), per_ms = each->cmsg_type == SO_TIMESTAMP ? 1000 : 1000000;
        printf(" type %d of %zu at %ld,", each->cmsg_type, each->cmsg_len, since_start(time[0] * 1000 + time[1] / per_ms));
    }
    printf(" control %zu, flags %X\n", message.msg_controllen, message.msg_flags);
}

static void stamps(void)
{
    int talker = raw(can0), fd = raw(can0);
    struct timeval stamp;
    struct can_frame frame;
    SHOW(ioctl(fd, SIOCGSTAMP, &stamp));
    pass(10);
    start = now_ms();
    for (int i = 0; i < 5; i++)
        pass(20), put(talker, 1, "stamp");
    pass(50);
    read(fd, &frame, sizeof frame);
    SHOW(ioctl(fd, SIOCGSTAMP, &stamp) + since_start(stamp.tv_sec * 1000 + stamp.tv_usec / 1000));
    SET(fd, SOL_SOCKET, SO_TIMESTAMP, 1), show_stamps(fd, 200);
    SET(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1), show_stamps(fd, 200), show_stamps(fd, 8);
    SET(fd, SOL_SOCKET, SO_TIMESTAMPING, SOF_TIMESTAMPING_SOFTWARE | SOF_TIMESTAMPING_RX_SOFTWARE), show_stamps(fd, 200);
    close(talker), close(fd);
}

static void waits(void)
{
    int talker = raw(can0), fd = raw(can0), epoll = epoll_create1(0);
    struct can_frame frames[3];
    struct iovec parts[3] = {{&frames[0], CAN_MTU}, {&frames[1], CAN_MTU}, {&frames[2], CAN_MTU}};
    struct mmsghdr messages[3] = {0};
    struct pollfd entry = {fd, POLLIN, 0};
    struct epoll_event event = {.events = EPOLLIN};
    for (int i = 0; i < 3; i++)
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &parts[i], .msg_iovlen = 1};
    epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
    start = now_ms();
    SHOW(poll(&entry, 1, 50));
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval)MS(100), sizeof(struct timeval));
    SHOW(read(fd, frames, CAN_MTU));
    SHOW(now_ms() - start >= 150 && now_ms() - start < 170);
    put(talker, 1, "one"), put(talker, 2, "two");
    SHOW(poll(&entry, 1, 50) + entry.revents);
    SHOW(epoll_wait(epoll, &event, 1, 0));
    SHOW(recv(fd, frames, CAN_MTU, MSG_PEEK) + frames[0].can_id);
    pass(10);
    SHOW(recvmmsg(fd, messages, 3, MSG_WAITFORONE, NULL) + messages[1].msg_len + frames[1].can_id);
    SHOW(epoll_wait(epoll, &event, 1, 0));
    SHOW(sendmmsg(talker, messages, 2, 0));
    SHOW(recvmmsg(fd, messages, 2, 0, NULL));
    fcntl(fd, F_SETFL, O_NONBLOCK);
    start = now_ms();
    SHOW(read(fd, frames, CAN_MTU));
    SHOW(since_start(now_ms()));
    SHOW(poll(&(struct pollfd){fd, POLLOUT, 0}, 1, 50));
    close(talker), close(fd), close(epoll);
}

/* Gives the broadcast manager a task. Each word of `frames` is a frame's data. */
static long task(int fd, struct bcm_msg_head head, const char *frames)
{
    struct {
        struct bcm_msg_head head;
        struct can_frame frames[4];
    } message = {head, {{0}}};
    for (size_t size; (size = strcspn(frames, " ")); frames += size + !!frames[size]) {
        struct can_frame *frame = &message.frames[message.head.nframes++];
        *frame = (struct can_frame){.can_id = head.can_id & CAN_RTR_FLAG ? head.can_id : 0x77, .len = size};
        memcpy(frame->data, frames, size);
    }
    return write(fd, &message, sizeof head + message.head.nframes * sizeof *message.frames);
}
#define TASK(op, id, frames, ...) task(bcm, (struct bcm_msg_head){.opcode = op, .can_id = id, __VA_ARGS__}, frames)

/* Shows what has come since `start`, each with its time. */
static void report(const char *title, int fd, int is_bcm)
{
    struct {
        struct bcm_msg_head head;
        struct can_frame frames[4];
    } got;
    struct timeval at;
    long size;
    printf("%s:", title);
    while ((size = recv(fd, is_bcm ? (void *)&got : got.frames, sizeof got.frames, MSG_DONTWAIT | MSG_PEEK)) > 0) {
        read(fd, is_bcm ? (void *)&got : got.frames, is_bcm ? sizeof got : CAN_MTU);
        printf(" [");
        if (ioctl(fd, SIOCGSTAMP, &at) == 0 && !(is_bcm && (got.head.opcode != RX_CHANGED || got.head.ival2.tv_usec)))
            printf("%ld ms ", since_start(at.tv_sec * 1000 + at.tv_usec / 1000));
        if (is_bcm)
            printf("op %u flags %X count %u %ld %ld ", got.head.opcode, got.head.flags, got.head.count,
                   got.head.ival1.tv_usec, got.head.ival2.tv_usec);
        for (unsigned i = 0; i < (is_bcm ? got.head.nframes : 1); i++)
            printf("%X '%.*s'", got.frames[i].can_id, got.frames[i].len, got.frames[i].data);
        printf("]");
    }
    printf("\n");
    start = now_ms();
}

static void cycles(void)
{
    int bcm = socket(PF_CAN, SOCK_DGRAM, CAN_BCM), bus = raw(can0);
    ioctl(bus, SIOCGSTAMP, &(struct timeval){0}); /* which switches stamping on */
    SHOW(TASK(TX_SEND, 1, "early"));
    SHOW(bind(bcm, ADDRESS(can0)));
    SHOW(connect(bcm, ADDRESS(can0)));
    SHOW(connect(bcm, ADDRESS(can0)));
    SHOW(TASK(TX_READ, 1, ""));
    SHOW(TASK(TX_DELETE, 1, ""));
    SHOW(TASK(TX_SETUP, 1, ""));
    SHOW(TASK(TX_SEND, 1, "a b"));
    SHOW(TASK(TX_SETUP, 1, "a", .flags = SETTIMER, .ival2 = {0, 1000000}));
    SHOW(TASK(99, 1, ""));
    pass(10);
    start = now_ms();
    SHOW(TASK(TX_SEND, 1, "once"));
    SHOW(TASK(TX_SETUP, 1, "a b", .flags = SETTIMER | STARTTIMER | TX_COUNTEVT | TX_CP_CAN_ID, .count = 3,
              .ival1 = MS(20), .ival2 = MS(100)));
    pass(190);
    SHOW(TASK(TX_SETUP, 1, "a b c"));
    SHOW(TASK(TX_SETUP, 1, "new"));
    pass(100);
    SHOW(TASK(TX_SETUP, 1, "now", .flags = TX_ANNOUNCE));
    SHOW(TASK(TX_READ, 1, ""));
    pass(100);
    SHOW(TASK(TX_DELETE, 1, ""));
    pass(200);
    report("bus", bus, 0), report("bcm", bcm, 1);
    TASK(TX_SETUP, 2, "last", .flags = SETTIMER | STARTTIMER, .ival2 = MS(20));
    pass(30);
    close(bcm);
    pass(100);
    report("closed", bus, 0);
    close(bus);
}

static void play(int fd, canid_t id, const char *words)
{
    char copy[100];
    for (char *word = strtok(strcpy(copy, words), " "); word; word = strtok(NULL, " "))
        put(fd, id, word), pass(20);
}

static void watches(void)
{
    int bcm = socket(PF_CAN, SOCK_DGRAM, CAN_BCM), bus = raw(can0);
    connect(bcm, ADDRESS(can0));
    ioctl(bcm, SIOCGSTAMP, &(struct timeval){0}), ioctl(bus, SIOCGSTAMP, &(struct timeval){0});
    pass(10);
    start = now_ms();
    SHOW(TASK(RX_SETUP, 1, ""));
    play(bus, 1, "a a"), play(bus, 9, "b"), report("by ID", bcm, 1);
    SHOW(TASK(RX_SETUP, 1, "\xff"));
    SHOW(TASK(RX_SETUP, 2, "\xff"));
    play(bus, 2, "a a ab b"), report("changes", bcm, 1);
    TASK(RX_SETUP, 2, "\xff", .flags = RX_CHECK_DLC);
    play(bus, 2, "b b bb"), report("length", bcm, 1);
    TASK(RX_SETUP, 3, "\x03 1\xff 2\xff");
    play(bus, 3, "1a 2a 1a 3a 2b"), report("pages", bcm, 1);
    TASK(RX_SETUP, 4, "\xff", .flags = SETTIMER | STARTTIMER | RX_ANNOUNCE_RESUME, .ival1 = MS(50));
    pass(70), play(bus, 4, "a a a"), pass(100), play(bus, 4, "a"), report("gaps", bcm, 1);
    SHOW(TASK(RX_DELETE, 4, ""));
    TASK(RX_SETUP, 5, "\xff", .flags = SETTIMER, .ival2 = MS(70));
    play(bus, 5, "a b c d e f"), pass(200), report("throttled", bcm, 1);
    SHOW(TASK(RX_SETUP, 6, "answer", .flags = RX_RTR_FRAME));
    SHOW(TASK(RX_SETUP, 6 | CAN_RTR_FLAG, "answer", .flags = RX_RTR_FRAME));
    put(bus, 6 | CAN_RTR_FLAG, ""), pass(10), report("remote", bus, 0);
    close(bcm), close(bus);
}

int main(void)
{
    can0 = if_nametoindex("can0"), can1 = if_nametoindex("can1");
    refusals(), loopback(), filters(), stamps(), waits(), cycles(), watches();
    return 0;
}
