/* The QEMU plugin. It hands each peripheral access to dlpemu, and then does as it is told; cpu.py is the other end. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "plugin.h"

enum command {
    RESUME, FORGET, HOLD, IRQ, LOAD, STORE, REGISTER, PRINT, CLOCK, WINDOW, RAM, WATCH, RESET, QUIT,
    FLASH, FILL, HALT, WAKE, EVENT, REPORT_SLEEP, REPORT_CODE, CAN_INTERRUPT, THREAD_STACK, BREAK, REPORT_CALLS,
};
enum { HELD_WORDS = 32, WATCHED = 8, SPIN_READS = 9973, IT = 0xBF00, ALWAYS = 14, SEMIHOSTING = 0xBEAB };
#define PRIVATE_BUS 0xE0000000u /* the core's own peripherals, which are in a memory of its own */

int qemu_plugin_version = PLUGIN_VERSION;
void *cpu, *core;
bool is_asking;
static int events = -1, may_skip;
static FILE *commands;
static char clock_name[32];
static void *due_timer, *flash;
static int64_t due;
static uint32_t watched[WATCHED], flash_base, flash_size;
static unsigned held_count, watched_count, held_reads;
static bool reports_code, reports_calls;
/* HOLD gives a register's value for a stretch of time. With a period, in 2^-32 ns, it counts up meanwhile. */
static struct message { uint32_t command, address; uint64_t value; int64_t time, until; uint64_t period; } held[HELD_WORDS];

static void tell(const void *data, size_t size)
{
    if (write(events, data, size) != (ssize_t)size)
        _exit(1);
}

static void answer(uint32_t value) { tell(&value, sizeof value); }

static void report(int64_t time, enum event event, uint32_t address, uint32_t value, uint32_t size)
{
    struct { int64_t time; uint32_t event, address, value, size; } message = {time, event, address, value, size};
    tell(&message, sizeof message);
}

uint32_t read_register(int number)
{
    uint32_t **array = g_byte_array_new(); /* its first member points to its bytes */
    arm_cpu_gdb_read_register(cpu, array, number);
    uint32_t value = **array;
    g_byte_array_unref(array);
    return value;
}

void access_memory(uint32_t address, void *data, size_t size, bool is_write)
{
    address_space_rw(cpu_get_address_space(cpu, 0), address, 0, data, size, is_write);
}

void *new_timer(void (*callback)(void *))
{
    void *timer = calloc(1, OPAQUE_SIZE);
    timer_init_full(timer, NULL, VIRTUAL, 1, 0, callback, NULL);
    return timer;
}

/* Memory */

static uint64_t read_window(void *base, uint64_t offset, unsigned size)
{
    uint32_t address = (uintptr_t)base + offset;
    int64_t time = now();
    for (struct message *each = held; each < held + held_count && each < held + HELD_WORDS; each++) {
        if (each->address != (address & ~3u) || time < each->time || time >= each->until)
            continue;
        if (++held_reads + skipped_reads >= SPIN_READS) {
            uint32_t reads = held_reads + skipped_reads;
            held_reads = skipped_reads = 0;
            return ask(SPIN, address, reads, size);
        }
        if (each->period)
            disturb();
        else
            count_steady_read(each->until);
        uint64_t counted = each->period ? ((unsigned __int128)(time - each->time) << 32) / each->period : 0;
        return (uint32_t)(each->value + counted) >> 8 * (address & 3);
    }
    return ask(READ, address, 0, size);
}

static void write_window(void *base, uint64_t offset, uint64_t value, unsigned size)
{
    ask(WRITE, (uintptr_t)base + offset, value, size);
}

static const void *window_operations[32] = {read_window, write_window}; /* how MemoryRegionOps begins; the rest is 0 */

void add_window(uint64_t base, uint64_t size, const void *operations)
{
    void *region = calloc(1, OPAQUE_SIZE);
    void *parent = base < PRIVATE_BUS ? get_system_memory() : object_resolve_path_component(core, "armv7m-container[0]");
    memory_region_init_io(region, NULL, operations, (void *)(uintptr_t)base, "dlpemu", size);
    memory_region_add_subregion_overlap(parent, base, region, 100);
}

/* It lies under the machine's own, if there is one. */
static void add_ram(uint32_t base, uint32_t size)
{
    void *region = calloc(1, OPAQUE_SIZE);
    char name[32];
    sprintf(name, "dlpemu.%x", base);
    memory_region_init_ram(region, NULL, name, size, NULL);
    memory_region_add_subregion_overlap(get_system_memory(), base, region, -1);
    add_compared_ram(base, size);
}

/* Reads go straight to its bytes, and writes to dlpemu. It also appears at 0. */
static void add_flash(uint32_t base, uint32_t size)
{
    void *alias = calloc(1, OPAQUE_SIZE);
    flash = calloc(1, OPAQUE_SIZE);
    memory_region_init_rom_device(flash, NULL, window_operations, (void *)(uintptr_t)base, "dlpemu.flash", size, NULL);
    memory_region_init_alias(alias, NULL, "dlpemu.alias", flash, 0, size);
    memory_region_add_subregion_overlap(get_system_memory(), base, flash, 100);
    memory_region_add_subregion_overlap(get_system_memory(), 0, alias, 100);
    memset(memory_region_get_ram_ptr(flash), 0xFF, size);
    flash_base = base;
    flash_size = size;
}

/* The bytes follow the command. */
static void fill(uint32_t address, uint32_t size)
{
    void *data = malloc(size);
    if (fread(data, 1, size, commands) != size)
        _exit(1);
    if (address - flash_base < flash_size) {
        memcpy((char *)memory_region_get_ram_ptr(flash) + (address - flash_base), data, size);
        memory_region_flush_rom_device(flash, address - flash_base, size);
    } else {
        access_memory(address, data, size, true);
    }
    free(data);
}

/* Commands */

/* QEMU's own reset waits for its other thread, and so would come at no fixed time. */
static void reset(void *on, void *unused)
{
    qemu_system_reset(0);
    reset_nvic();
    ask(WAS_RESET, 0, 0, 0);
}

static void stop_in_debugger(void *on, void *unused)
{
    keep_time_still();
    cpu_handle_guest_debug(cpu);
}

static void set_clock(uint64_t period)
{
    void *clock = object_resolve_path_type(clock_name, "clock", NULL);
    clock_set(clock, period);
    clock_propagate(clock);
}

static void obey(struct message *in)
{
    switch ((enum command)in->command) {
    case RESUME: break;
    case FORGET: held_count = 0; break;
    case HOLD: held[held_count++ % HELD_WORDS] = *in; break;
    case IRQ: set_interrupt(in->address, in->value); break;
    case LOAD: access_memory(in->address, &in->value, in->time, false), answer(in->value); break; /* `time` is a size */
    case STORE: access_memory(in->address, &in->value, in->time, true), disturb(); break;
    case REGISTER: answer(read_register(in->address)); break;
    case PRINT: (void)!write(STDOUT_FILENO, &in->value, 1); break;
    case CLOCK: set_clock(in->value); break;
    case WINDOW: add_window(in->address, in->value, window_operations); break;
    case RAM: add_ram(in->address, in->value); break;
    case WATCH: watched[watched_count++ % WATCHED] = in->address; break;
    case RESET: async_run_on_cpu(cpu, reset, NULL); break;
    case QUIT: _exit(0);
    case FLASH: add_flash(in->address, in->value); break;
    case FILL: fill(in->address, in->value), disturb(); break;
    case HALT: set_halt(HELD, in->value), disturb(); break;
    case WAKE: set_halt(SLEEPS, false); break;
    case EVENT: send_event(); break;
    case REPORT_SLEEP: reports_sleep = in->value; break;
    case REPORT_CODE: reports_code = true; break;
    case REPORT_CALLS: reports_calls = true; break;
    case CAN_INTERRUPT: answer(can_take_interrupt()); break;
    case THREAD_STACK: answer(thread_stack); break;
    case BREAK: async_run_on_cpu(cpu, stop_in_debugger, NULL); break;
    }
}

uint32_t ask(enum event event, uint32_t address, uint32_t value, uint32_t size)
{
    struct message in;
    report(event == ABORTED ? 0 : now(), event, address, value, size);
    is_asking = true;
    do {
        if (fread(&in, sizeof in, 1, commands) != 1)
            _exit(1);
        obey(&in);
    } while (in.command != RESUME);
    is_asking = false;
    if (event != TIMER)
        disturb();
    if (event < ABORTED && (in.time != due || event == TIMER))
        timer_mod_ns(due_timer, due = in.time);
    return in.value;
}

/* What QEMU calls */

static uint32_t operation, argument; /* of the last call of semihosting */
static void after_call(void *on, void *unused) { ask(CALLED, argument, operation, 0); }

static void on_call(unsigned index, void *unused)
{
    operation = read_register(0);
    argument = read_register(1);
    async_run_on_cpu(cpu, after_call, NULL);
}

static void translate(void *block)
{
    uint32_t start = qemu_plugin_tb_vaddr(block), last = start, xpsr = read_register(XPSR);
    uint8_t it_state = (xpsr >> 8 & 0xFC) | (xpsr >> 25 & 3); /* a block may start inside an IT block */
    for (unsigned n = 0; n < watched_count && n < WATCHED; n++)
        if (start == watched[n])
            ask(REACHED, start, 0, 0);
    for (size_t index = 0; index < qemu_plugin_tb_n_insns(block); index++) {
        void *instruction = qemu_plugin_tb_get_insn(block, index);
        uint32_t code = 0;
        access_memory(last = qemu_plugin_insn_vaddr(instruction), &code, 4, false);
        watch_for_sleep(instruction, code, it_state & 0xF ? it_state >> 4 : ALWAYS);
        if (reports_calls && (uint16_t)code == SEMIHOSTING)
            qemu_plugin_register_vcpu_insn_exec_cb(instruction, on_call, READS_REGISTERS, NULL);
        watch_for_basepri(instruction, code);
        watch_for_hidden_state(instruction, code);
        if ((code & 0xFF00) == IT && code & 0xF)
            it_state = code;
        else
            it_state = it_state & 7 ? (it_state & 0xE0) | (it_state << 1 & 0x1F) : 0;
    }
    if (reports_code) /* a block is translated when it first runs, and has no branch but at its end */
        report(0, RAN, start, last, 0);
}

#if PLUGIN_VERSION >= 7
static void on_translation(void *block, void *unused) { translate(block); }
#else
static void on_translation(uint64_t id, void *block) { translate(block); }
#endif

static void on_poll(void *notifier, void *unused)
{
    static bool was_stopped = true;
    if (cpu_is_stopped(cpu) && !was_stopped) {
        keep_time_still();
        disturb();
    }
    was_stopped = cpu_is_stopped(cpu);
}

static void on_sysresetreq(void *unused, int number, int level)
{
    if (level)
        ask(RESET_ASKED, 0, 0, 0);
}

static void on_abort(int number) { ask(ABORTED, 0, 0, 0); }
static void on_exiting(void) { ask(EXITING, 0, 0, 0); }

/* Call it from the CPU's thread. */
static void take_signals(void)
{
    sigset_t abort_only;
    signal(SIGINT, SIG_DFL), signal(SIGTERM, SIG_DFL), signal(SIGHUP, SIG_DFL); /* QEMU would exit cleanly at these */
    signal(SIGABRT, on_abort); /* which is how QEMU ends at a lock-up */
    sigemptyset(&abort_only);
    sigaddset(&abort_only, SIGABRT);
    pthread_sigmask(SIG_UNBLOCK, &abort_only, NULL); /* from glibc 2.41 on, abort() does not unblock it for a handler */
}

static void on_timer(void *unused)
{
    static bool has_started;
    if (!has_started)
        take_signals();
    has_started = true;
    ask(TIMER, exceptions, halts ? ASLEEP : is_looping ? LOOPING : RUNNING, has_pending_interrupt());
    look_for_loops();
}

static void on_machine_built(void *notifier, void *unused)
{
    static void *poll_notifier[8] = {on_poll};
    cpu = qemu_get_cpu(0);
    core = object_resolve_path_type("", "armv7m", NULL);
    if (!core || !object_resolve_path_component(core, "armv7m-container[0]") || !object_resolve_path_type(clock_name, "clock", NULL) || !build_nvic())
        _exit(1);
    build_loops(may_skip);
    qdev_connect_gpio_out_named(core, "SYSRESETREQ", 0, qemu_allocate_irq(on_sysresetreq, NULL, 0));
    due_timer = new_timer(on_timer);
    main_loop_poll_add_notifier(poll_notifier);
    atexit(on_exiting);
    due = -1;
    ask(BUILT, 0, 0, 0);
}

int qemu_plugin_install(uint64_t id, const void *info, int count, char **arguments)
{
    static void *notifier[8] = {on_machine_built};
    int from_dlpemu = -1;
    for (int n = 0; n < count; n++) {
        sscanf(arguments[n], "pipes=%d:%d", &from_dlpemu, &events);
        sscanf(arguments[n], "clock=%31s", clock_name);
        sscanf(arguments[n], "skip=%d", &may_skip);
    }
    if (!(commands = fdopen(from_dlpemu, "r")))
        return 1;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    qemu_add_machine_init_done_notifier(notifier);
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation, NULL);
    return 0;
}
