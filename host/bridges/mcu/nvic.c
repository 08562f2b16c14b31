/* What QEMU's core lacks: priorities of four bits, WFE, SLEEPONEXIT, SEVONPEND and SLEEPDEEP.
 *
 * The plugin stands in front of the core's own registers, and between the NVIC and the CPU, so it can halt the CPU
 * and decide what wakes it. Source: the Armv7-M Architecture Reference Manual, B1.5.18, B1.5.19 and B3.2 to B3.4.
 */
#include <stdlib.h>

#include "plugin.h"

#define SCS 0xE000E000u
enum { SYST_CSR = 0x010, SYST_CVR = 0x018, SYST_END = 0x0F0, ISER = 0x100, ISPR = 0x200, ICSR = 0xD04, SCR = 0xD10 };
enum { IPR = 0x400, IPR_END = 0x5F0, SHPR = 0xD18, SHPR_END = 0xD24 };
enum { COUNTFLAG = 1 << 16, VECTPENDING = 0x1FF << 12, SLEEPONEXIT = 1 << 1, SLEEPDEEP = 1 << 2, SEVONPEND = 1 << 4 };
enum { THREAD_PRIORITY = 256, LOOKS = 8 };
#define MSR_MASK 0xF0FFFFF0u
#define MSR_BASEPRI 0x8011F380u
#define MSR_BASEPRI_MAX 0x8012F380u
#define PRIORITY_BITS 0xF0F0F0F0u
enum hint { WFE = 2, WFI, SEV };

unsigned halts;
uint32_t exceptions, thread_stack;
bool reports_sleep;
static void *nvic, *nvic_registers, *systick_registers, *cpu_interrupt_line, *guard_timer;
static uint32_t system_control;
static int priority = THREAD_PRIORITY;
static enum hint sleeps_in;
static bool interrupt_waits, event_register, sleep_was_reported;

bool can_take_interrupt(void) { return armv7m_nvic_can_take_pending_exception(nvic); }

bool has_pending_interrupt(void)
{
    uint64_t status;
    memory_region_dispatch_read(nvic_registers, ICSR, &status, 2, 0);
    return status & VECTPENDING;
}

/* When a timer is restarted while the CPU sleeps, QEMU jumps to the next deadline at once. SysTick restarts before it
 * interrupts, and would lose a tick. So this one is kept due just after the next: while it waits, nothing jumps. */
static void guard(void *unused)
{
    if (halts)
        timer_mod_ns(guard_timer, next_deadline());
}

int64_t next_deadline(void)
{
    timer_del(guard_timer);
    return now() + qemu_clock_deadline_ns_all(VIRTUAL, -1);
}

/* QEMU takes a CPU at a breakpoint for one that sleeps, and would jump to the next deadline. */
void keep_time_still(void) { timer_mod_ns(guard_timer, now()); }

/* Queued work also keeps QEMU's other thread from moving the clock before the last instructions are counted. */
static void before_halt(void *on, void *unused) { guard(NULL); }
static void report_waking(void *on, void *unused) { ask(WOKEN, 0, 0, 0); }

void set_halt(enum halt why, bool is_halted)
{
    halts = is_halted ? halts | why : halts & ~why;
    qemu_set_irq(cpu_interrupt_line, interrupt_waits && !halts);
    cpu_reset_interrupt(cpu, halts ? CPU_INTERRUPT_EXITTB : CPU_INTERRUPT_HALT);
    cpu_interrupt(cpu, halts ? CPU_INTERRUPT_HALT : CPU_INTERRUPT_EXITTB);
    if (halts)
        async_run_on_cpu(cpu, before_halt, NULL);
}

/* WFI ends for an interrupt that only PRIMASK holds back, and WFE does not. */
static bool takes_wake_up(void)
{
    if (sleeps_in == WFI)
        return interrupt_waits;
    bool had_event = event_register;
    event_register = false;
    return had_event || can_take_interrupt();
}

static void wake_if_due(void)
{
    if (!(halts & SLEEPS) || !takes_wake_up())
        return;
    set_halt(SLEEPS, false);
    if (sleep_was_reported)
        async_run_on_cpu(cpu, report_waking, NULL);
}

static void fall_asleep(enum hint hint)
{
    sleeps_in = hint;
    bool sleeps = !takes_wake_up();
    set_halt(SLEEPS, sleeps); /* even if it does not, as from QEMU 11 on WFE halts by itself */
    if (!sleeps)
        return;
    disturb();
    if ((sleep_was_reported = reports_sleep))
        ask(SLEEP, 0, 0, 0);
}

static bool holds(unsigned condition)
{
    uint32_t flags = read_register(XPSR);
    bool n = flags >> 31 & 1, z = flags >> 30 & 1, c = flags >> 29 & 1, v = flags >> 28 & 1;
    bool results[8] = {z, c, n, v, c && !z, n == v, n == v && !z, true}; /* A7.3 */
    return results[condition >> 1] != (condition & 1);
}

/* `data` has the hint, and above it the condition that an IT block gives it. */
static void after_hint(void *on, void *data)
{
    if (holds((uintptr_t)data >> 4))
        fall_asleep((uintptr_t)data & 0xF);
}

static void sleep_on_exit(void *on, void *unused)
{
    if (priority == THREAD_PRIORITY)
        fall_asleep(WFI);
}

void send_event(void)
{
    event_register = true;
    wake_if_due();
}

static void on_hint(unsigned index, void *data)
{
    enum hint hint = (uintptr_t)data & 0xF;
    if (hint == SEV)
        event_register = true;
    else if (hint == WFE || !interrupt_waits)
        async_run_on_cpu(cpu, after_hint, data);
}

/* `code` has the instruction's first halfword in its lower half. */
void watch_for_sleep(void *instruction, uint32_t code, unsigned condition)
{
    for (uintptr_t hint = WFE; hint <= SEV; hint++)
        if ((uint16_t)code == (0xBF00 | hint << 4) || code == (0x8000F3AF | hint << 16))
            qemu_plugin_register_vcpu_insn_exec_cb(instruction, on_hint, 0, (void *)(hint | condition << 4));
}

/* QEMU keeps all eight bits of BASEPRI. To look costs time, so each instruction that sets it is looked at only a few times. */
struct basepri_write { int source, looks_left; };

static void check_basepri(void *on, void *data)
{
    struct basepri_write *write = data;
    uint8_t value = read_register(write->source);
    if (value & ~PRIORITY_BITS)
        ask(LOW_BASEPRI, 0, value, 0);
}

static void on_basepri_write(unsigned index, void *data)
{
    struct basepri_write *write = data;
    if (!write->looks_left)
        return;
    write->looks_left--;
    async_run_on_cpu(cpu, check_basepri, write);
}

void watch_for_basepri(void *instruction, uint32_t code)
{
    if ((code & MSR_MASK) != MSR_BASEPRI && (code & MSR_MASK) != MSR_BASEPRI_MAX)
        return;
    struct basepri_write *write = malloc(sizeof *write);
    *write = (struct basepri_write){code & 0xF, LOOKS};
    qemu_plugin_register_vcpu_insn_exec_cb(instruction, on_basepri_write, 0, write);
}

/* The NVIC drives its line when an exception becomes pending, and also at each entry and each return. */
static void on_nvic_line(void *unused, int number, int level)
{
    int before = priority;
    priority = armv7m_nvic_raw_execution_priority(nvic);
    if (priority < before) {
        exceptions++;
    } else if (priority > before) {
        event_register = true;
        if (priority == THREAD_PRIORITY && system_control & SLEEPONEXIT)
            async_run_on_cpu(cpu, sleep_on_exit, NULL);
    } else if (level && priority == THREAD_PRIORITY) {
        thread_stack = read_register(SP);
    }
    if (priority != before)
        disturb();
    if (level && !interrupt_waits && system_control & SEVONPEND)
        event_register = true;
    interrupt_waits = level;
    qemu_set_irq(cpu_interrupt_line, level && !halts);
    wake_if_due();
}

void set_interrupt(unsigned number, bool level)
{
    uint32_t pending = ~0u;
    if (level && system_control & SEVONPEND) /* which holds for a disabled interrupt too */
        access_memory(SCS + ISPR + number / 32 * 4, &pending, 4, false);
    qemu_set_irq(qdev_get_gpio_in(core, number), level);
    if (!(pending >> number % 32 & 1))
        send_event();
}

static bool is_systick(uint64_t offset) { return offset >= SYST_CSR && offset < SYST_END; }

static int read_core(void *base, uint64_t offset, uint64_t *value, unsigned size, uint64_t attributes)
{
    int operation = __builtin_ctz(size);
    int error = is_systick(offset)
        ? memory_region_dispatch_read(systick_registers, offset - SYST_CSR, value, operation, attributes)
        : memory_region_dispatch_read(nvic_registers, offset, value, operation, attributes);
    if (offset == SCR)
        *value = system_control;
    if (is_asking)
        return error;
    if (offset == SYST_CVR || (offset == SYST_CSR && *value & COUNTFLAG))
        disturb();
    else
        count_steady_read(INT64_MAX);
    return error;
}

static int write_core(void *base, uint64_t offset, uint64_t value, unsigned size, uint64_t attributes)
{
    int operation = __builtin_ctz(size);
    if ((offset >= IPR && offset < IPR_END) || (offset >= SHPR && offset < SHPR_END))
        value &= PRIORITY_BITS;
    int error = is_systick(offset)
        ? memory_region_dispatch_write(systick_registers, offset - SYST_CSR, value, operation, attributes)
        : memory_region_dispatch_write(nvic_registers, offset, value, operation, attributes);
    if (error || is_asking)
        return error;
    disturb();
    if (offset == SCR)
        system_control = value & (SLEEPONEXIT | SLEEPDEEP | SEVONPEND);
    if (offset == SCR || offset == SYST_CSR || (offset >= ISER && offset < ISPR))
        ask(CORE_WRITE, SCS + offset, value, size);
    return 0;
}

void reset_nvic(void)
{
    system_control = 0;
    priority = THREAD_PRIORITY;
    interrupt_waits = event_register = false;
    set_halt(SLEEPS, false);
}

bool build_nvic(void)
{
    static const void *operations[32] = {[2] = read_core, write_core}; /* read_with_attrs and write_with_attrs */
    nvic = object_resolve_path_component(core, "nvic");
    nvic_registers = nvic ? object_resolve_path_component(nvic, "nvic_sysregs[0]") : NULL;
    systick_registers = object_resolve_path_component(core, "v7m_systick[0]");
    if (!nvic_registers || !systick_registers)
        return false;
    cpu_interrupt_line = qdev_get_gpio_in(cpu, 0);
    qdev_connect_gpio_out_named(nvic, "sysbus-irq", 0, qemu_allocate_irq(on_nvic_line, NULL, 0));
    guard_timer = new_timer(guard);
    add_window(SCS, 0x1000, operations);
    return true;
}
