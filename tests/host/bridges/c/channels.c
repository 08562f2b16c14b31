/* The C client's channels. A second link hears the first one's CAN frames. */
#include "dlpemu_posix.h"

#include <assert.h>

static void count(struct dlpemu *link, struct dlpemu_edge *edge)
{
    (void)link;
    ++*(int *)edge->context;
}

static void serial(struct dlpemu *link)
{
    char text[16] = "";
    size_t got = 9;
    uint64_t start = 0, done = 0, now = 0;
    assert(dlpemu_open_channel(link, "vehicel", 0) == DLPEMU_REFUSED && strstr(link->reason, "did you mean vehicle"));
    assert(!dlpemu_open_channel(link, "vehicle", 100000) && !dlpemu_now(link, &start));
    assert(dlpemu_serial_read(link, "vehicle", text, sizeof text, &got, 0) == DLPEMU_TIMEOUT && !got);
    assert(!dlpemu_serial_read(link, "vehicle", text, sizeof text, &got, 1000) && got == 1 && text[0] == 'D');
    assert(!dlpemu_delay_us(link, 900) && !dlpemu_serial_read(link, "vehicle", text, 3, &got, 0) && got == 3);
    assert(!dlpemu_serial_read(link, "vehicle", text + 3, 9, &got, 0) && got == 3 && !strcmp(text, "IM 30\n"));
    assert(!dlpemu_serial_write(link, "vehicle", "OK\n", 3, &done) && !dlpemu_now(link, &now));
    assert(now == start + 1000000 && done == now + 300000);
}

static void can(struct dlpemu *link, struct dlpemu *other)
{
    struct dlpemu_can_frame out = {0x1ABCDEF0, DLPEMU_CAN_EXTENDED | DLPEMU_CAN_FD, 64, {1}, 0}, in;
    int interrupts = 0;
    struct dlpemu_edge edge = DLPEMU_EDGE("fast.RX", DLPEMU_RISING, count, &interrupts);
    uint64_t now = 0;
    out.data[63] = 0x5A;
    assert(!dlpemu_watch(other, &edge) && !dlpemu_can_send(link, "fast", &out));
    assert(!dlpemu_advance_to(other, 10000000000u, &now, NULL) && interrupts == 1);
    assert(!dlpemu_can_receive(other, "fast", &in, 0) && in.time == now && in.id == out.id && in.flags == out.flags);
    assert(in.size == 64 && !memcmp(in.data, out.data, 64));
    assert(dlpemu_can_receive(link, "fast", &in, 5000) == DLPEMU_TIMEOUT);
    out.flags = DLPEMU_CAN_EXTENDED | DLPEMU_CAN_REMOTE;
    assert(dlpemu_can_send(link, "fast", &out) == DLPEMU_REFUSED);
    out.size = 2;
    assert(!dlpemu_can_send(link, "fast", &out) && !dlpemu_can_receive(other, "fast", &in, 1000));
    assert(in.flags == out.flags && in.size == 2);
    assert(!dlpemu_open_channel(link, "fast", 250000) && dlpemu_can_send(link, "fast", &out) == DLPEMU_BUSY);
}

int main(void)
{
    static struct dlpemu link, other;
    assert(!dlpemu_posix_open(&link, NULL) && !dlpemu_posix_open(&other, NULL));
    serial(&link);
    can(&link, &other);
    return 0;
}
