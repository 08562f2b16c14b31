/* Transfers, with and without callbacks.
 *
 * The server never keeps a request waiting: where the device is not ready, it says when to ask again. So all waiting
 * is a sleep of the program's, which on the program clock is board time.
 */
#include "usb.h"

#include <stddef.h>
#include <time.h>

enum type { CONTROL_TYPE, ISOCHRONOUS_TYPE, BULK_TYPE, INTERRUPT_TYPE };
enum status { COMPLETED, FAILED, TIMED_OUT, CANCELLED, STALLED, GONE, OVERFLOWED };
enum flag { SHORT_NOT_OK = 1, FREE_BUFFER = 2, FREE_TRANSFER = 4 };
enum { ISO_PACKET_SIZE = 12, US = 1000, MS = 1000 * US, SECOND = 1000 * MS };
#define NEVER INT64_MAX

struct transfer {
    struct handle *handle;
    uint8_t flags, endpoint, type;
    unsigned timeout; /* ms, or 0 for none */
    enum status status;
    int length, actual_length;
    void (*callback)(struct transfer *);
    void *user_data;
    uint8_t *buffer;
    int iso_packets;
};

struct job {
    struct job *next;
    int64_t deadline, ask_at;
    int result;
    bool is_done;
    struct transfer transfer; /* last, as it may be followed by descriptors of isochronous packets */
};

/* The lock guards these. `news` is broadcast whenever one of them changes. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t news;
static struct job *queue;
static unsigned events; /* callbacks and closings, each of which ends every thread's handling of events */
static bool is_interrupted;

__attribute__((constructor)) static void use_the_monotonic_clock(void)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&news, &attributes);
}

static int64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (int64_t)time.tv_sec * SECOND + time.tv_nsec;
}

static int64_t earlier(int64_t one, int64_t other) { return one < other ? one : other; }
static struct job *job_of(struct transfer *its) { return (void *)((char *)its - offsetof(struct job, transfer)); }
static void announce(void) { pthread_cond_broadcast(&news); }
static void unlock(UNUSED void *nothing) { pthread_mutex_unlock(&lock); }

static void sleep_until(int64_t time)
{
    pthread_cleanup_push(unlock, NULL);
    pthread_cond_timedwait(&news, &lock, &(struct timespec){time / SECOND, time % SECOND});
    pthread_cleanup_pop(false);
}

static void begin(struct job *job)
{
    job->deadline = job->transfer.timeout ? now() + (int64_t)job->transfer.timeout * MS : NEVER;
    job->transfer.actual_length = job->result = 0;
    job->is_done = false;
}

/* Takes a transfer as far as the device lets it go now. */
static void attempt(struct job *job)
{
    struct transfer *transfer = &job->transfer;
    struct setup setup = {.kind = transfer->endpoint};
    uint32_t wait = 0;
    int count;
    if (transfer->type == CONTROL_TYPE) {
        memcpy(&setup, transfer->buffer, sizeof setup);
        count = forward(transfer->handle, CONTROL, setup, transfer->buffer + sizeof setup, NULL);
        transfer->actual_length = count > 0 ? count : 0;
    } else {
        do {
            setup.length = earlier(transfer->length - transfer->actual_length, MOST_AT_ONCE);
            count = forward(transfer->handle, BULK, setup, transfer->buffer + transfer->actual_length, &wait);
            transfer->actual_length += count > 0 ? count : 0;
        } while (count == MOST_AT_ONCE && transfer->actual_length < transfer->length);
    }
    if (wait && now() < job->deadline) {
        job->ask_at = earlier(now() + wait, job->deadline);
        return;
    }
    job->result = wait ? TIMEOUT : count < 0 ? count : 0;
    job->is_done = true;
    announce(); /* a write may have given another thread something to read */
}

API int libusb_control_transfer(struct handle *handle, uint8_t kind, uint8_t request, uint16_t value, uint16_t index,
                                void *data, uint16_t length, UNUSED unsigned timeout)
{
    return forward(handle, CONTROL, (struct setup){kind, request, value, index, length}, data, NULL);
}

API int libusb_bulk_transfer(struct handle *handle, uint8_t endpoint, uint8_t *data, int length, int *transferred,
                             unsigned timeout)
{
    struct job job = {.transfer = {handle, 0, endpoint, BULK_TYPE, timeout, .length = length, .buffer = data}};
    if (length < 0)
        return INVALID_PARAM;
    pthread_mutex_lock(&lock);
    begin(&job);
    for (attempt(&job); !job.is_done; attempt(&job))
        sleep_until(job.ask_at);
    pthread_mutex_unlock(&lock);
    if (transferred)
        *transferred = job.transfer.actual_length;
    return job.result;
}

API int libusb_interrupt_transfer(void) { return NOT_FOUND; } /* the device has no such endpoint */

API struct transfer *libusb_alloc_transfer(int iso_packets)
{
    struct job *job = iso_packets < 0 ? NULL : calloc(1, sizeof *job + (size_t)iso_packets * ISO_PACKET_SIZE);
    return job ? &job->transfer : NULL;
}

/* Where the job is in the queue, or else the queue's end. */
static struct job **place_of(struct job *job)
{
    struct job **place = &queue;
    while (*place && *place != job)
        place = &(*place)->next;
    return place;
}

API void libusb_free_transfer(struct transfer *transfer)
{
    if (!transfer)
        return;
    pthread_mutex_lock(&lock);
    struct job **place = place_of(job_of(transfer));
    if (*place)
        *place = (*place)->next;
    pthread_mutex_unlock(&lock);
    if (transfer->flags & FREE_BUFFER)
        free(transfer->buffer);
    free(job_of(transfer));
}

void forget_transfers_of(struct handle *handle)
{
    pthread_mutex_lock(&lock);
    for (struct job **place = &queue; *place;)
        if ((*place)->transfer.handle == handle)
            *place = (*place)->next;
        else
            place = &(*place)->next;
    events++;
    announce();
    pthread_mutex_unlock(&lock);
}

/* An endpoint serves its transfers in the order in which they came. */
static bool has_its_turn(struct job *job)
{
    for (struct job *other = queue; other != job; other = other->next)
        if (!other->is_done && other->transfer.endpoint == job->transfer.endpoint)
            return false;
    return true;
}

API int libusb_submit_transfer(struct transfer *transfer)
{
    struct job *job = job_of(transfer);
    if (transfer->type != CONTROL_TYPE && transfer->type != BULK_TYPE)
        return NOT_SUPPORTED;
    if (transfer->length < (transfer->type == CONTROL_TYPE ? (int)sizeof(struct setup) : 0))
        return INVALID_PARAM;
    if (transfer->type == BULK_TYPE && transfer->handle && transfer->handle->is_halted)
        return IO; /* OpenOCD's callbacks ignore a transfer's status, and stop only when they cannot submit it again */
    pthread_mutex_lock(&lock);
    struct job **place = place_of(job);
    int result = *place ? BUSY : 0;
    if (!result) {
        *place = job, job->next = NULL, job->ask_at = 0;
        begin(job);
        if (!(transfer->endpoint & TO_HOST) && has_its_turn(job)) /* a write does not wait for events to be handled */
            attempt(job);
        announce();
    }
    pthread_mutex_unlock(&lock);
    return result;
}

API int libusb_cancel_transfer(struct transfer *transfer)
{
    struct job *job = job_of(transfer);
    pthread_mutex_lock(&lock);
    bool is_under_way = *place_of(job) && !job->is_done;
    if (is_under_way) {
        job->result = INTERRUPTED, job->is_done = true;
        announce();
    }
    pthread_mutex_unlock(&lock);
    return is_under_way ? 0 : NOT_FOUND;
}

static enum status status_of(struct job *job)
{
    struct transfer *transfer = &job->transfer;
    int wanted = transfer->length - (transfer->type == CONTROL_TYPE ? sizeof(struct setup) : 0);
    switch (job->result) {
    case 0: return transfer->flags & SHORT_NOT_OK && transfer->actual_length < wanted ? FAILED : COMPLETED;
    case TIMEOUT: return TIMED_OUT;
    case INTERRUPTED: return CANCELLED;
    case PIPE: return STALLED;
    case NO_DEVICE: return GONE;
    case OVERFLOW: return OVERFLOWED;
    default: return FAILED;
    }
}

/* Calls back for the oldest transfer that is done, if there is one. A callback may submit, so the lock is let go. */
static bool call_back(void)
{
    struct job **place = &queue;
    while (*place && !(*place)->is_done)
        place = &(*place)->next;
    if (!*place)
        return false;
    struct transfer *transfer = &(*place)->transfer;
    bool frees = transfer->flags & FREE_TRANSFER;
    transfer->status = status_of(*place);
    if ((*place)->result == IO)
        transfer->handle->is_halted = true;
    *place = (*place)->next;
    pthread_mutex_unlock(&lock);
    if (transfer->callback)
        transfer->callback(transfer);
    if (frees)
        libusb_free_transfer(transfer);
    pthread_mutex_lock(&lock);
    events++;
    announce();
    return true;
}

static int64_t next_attempt(void)
{
    int64_t first = NEVER;
    for (struct job *job = queue; job; job = job->next)
        if (job->is_done || has_its_turn(job))
            first = earlier(first, job->is_done ? 0 : job->ask_at);
    return first;
}

API int libusb_handle_events_timeout_completed(UNUSED void *context, struct timeval *patience, int *completed)
{
    int64_t end = now() + earlier(patience->tv_sec, INT32_MAX) * SECOND + patience->tv_usec * US;
    pthread_mutex_lock(&lock);
    for (unsigned seen = events; events == seen && !is_interrupted && !(completed && *completed);) {
        int done = 0;
        for (struct job *job = queue; job; job = job->next) {
            if (!job->is_done && has_its_turn(job))
                attempt(job);
            done += job->is_done;
        }
        for (int left = done; left && call_back(); left--) /* not for those that the callbacks submit */
            continue;
        if (done || now() >= end)
            break;
        sleep_until(earlier(next_attempt(), end));
    }
    is_interrupted = false;
    pthread_mutex_unlock(&lock);
    return 0;
}

API int libusb_handle_events_timeout(void *context, struct timeval *patience)
{
    return libusb_handle_events_timeout_completed(context, patience, NULL);
}

API int libusb_handle_events_locked(void *context, struct timeval *patience)
{
    return libusb_handle_events_timeout(context, patience);
}

API int libusb_handle_events_completed(void *context, int *completed)
{
    return libusb_handle_events_timeout_completed(context, &(struct timeval){.tv_sec = 60}, completed);
}

API int libusb_handle_events(void *context) { return libusb_handle_events_completed(context, NULL); }

API void libusb_interrupt_event_handler(void)
{
    pthread_mutex_lock(&lock);
    is_interrupted = true;
    announce();
    pthread_mutex_unlock(&lock);
}

API int libusb_get_next_timeout(UNUSED void *context, struct timeval *left)
{
    pthread_mutex_lock(&lock);
    int64_t next = next_attempt(), wait = next - earlier(now(), next) + US - 1;
    pthread_mutex_unlock(&lock);
    if (next != NEVER)
        *left = (struct timeval){wait / SECOND, wait % SECOND / US};
    return next != NEVER;
}
