/* Skipping the turns of a loop that waits.
 *
 * If the core's registers and all RAM are as they were a turn ago, and the turn read only registers that stand still,
 * every turn up to the next deadline will be the same. The CPU is then halted for a whole number of turns, over which
 * QEMU jumps as it does in WFI. So every later instruction runs at the time at which it would have run anyway.
 *
 * One timer does all of the looking, so code that is not a loop runs at full speed between two attempts:
 *   WAITING     until the next attempt, for longer after each one that failed
 *   SEARCHING   an instruction at a time, until the registers repeat. The last loop's turn is tried first
 *   CONFIRMING  one more turn, after which RAM must have repeated too
 *   SKIPPING    halted
 */
#include <stdlib.h>
#include <string.h>

#include "plugin.h"

enum { INSTRUCTION = 8, LONGEST_TURN = 200 * INSTRUCTION, SHORTEST_SKIP = 20000 }; /* ns; a shorter skip costs more than it saves */
enum { FIRST_WAIT = 2000, LONGEST_WAIT = 32000000 }; /* ns */
enum { MOST_PASSES = 3, READS_OF_A_POLL = 200, REGISTERS = PC + 2, RAMS = 4, BKPT = 0xBE00, COPROCESSOR = 0xEC00 };

bool is_looping;
uint32_t skipped_reads;
static enum { IDLE, WAITING, SEARCHING, CONFIRMING, SKIPPING } phase;
static void *timer;
static bool skips, was_disturbed;
static int64_t wait = FIRST_WAIT, began, turn, limit;
static unsigned passes, steady_reads, reads_before;
static uint32_t registers[REGISTERS];
static struct ram { uint32_t address, size; char *before, *after; } rams[RAMS], *rams_end = rams;

void add_compared_ram(uint32_t address, uint32_t size)
{
    if (rams_end < rams + RAMS)
        *rams_end++ = (struct ram){address, size, malloc(size), malloc(size)};
}

void disturb(void)
{
    was_disturbed = true;
    is_looping = false;
    steady_reads = 0;
}

static void on_hidden_state(unsigned index, void *unused) { disturb(); }

/* The FPU's registers are not compared, and semihosting has effects outside. */
void watch_for_hidden_state(void *instruction, uint32_t code)
{
    if ((code & COPROCESSOR) == COPROCESSOR || (code & 0xFF00) == BKPT)
        qemu_plugin_register_vcpu_insn_exec_cb(instruction, on_hidden_state, 0, NULL);
}

static void go_on(int next_phase, int64_t delay)
{
    phase = next_phase;
    timer_mod_ns(timer, now() + delay);
}

void look_for_loops(void)
{
    if (phase == IDLE && !halts)
        go_on(WAITING, wait);
}

void count_steady_read(int64_t steady_until)
{
    is_looping = false;
    if (steady_until < limit)
        limit = steady_until;
    if (++steady_reads == READS_OF_A_POLL && phase <= WAITING && steady_until - now() >= SHORTEST_SKIP)
        go_on(WAITING, INSTRUCTION);
}

static void read_registers(uint32_t *values)
{
    for (int number = 0; number <= PC; number++)
        values[number] = read_register(number);
    values[PC + 1] = read_register(XPSR);
}

static bool registers_repeat(void)
{
    uint32_t values[REGISTERS];
    if (read_register(PC) != registers[PC])
        return false;
    passes++;
    read_registers(values);
    return !memcmp(values, registers, sizeof values);
}

static bool ram_repeats(void)
{
    for (struct ram *each = rams; each < rams_end; each++) {
        access_memory(each->address, each->after, each->size, false);
        if (memcmp(each->before, each->after, each->size))
            return false;
    }
    return true;
}

static void give_up(void)
{
    wait = 4 * wait < LONGEST_WAIT ? 4 * wait : LONGEST_WAIT;
    go_on(WAITING, wait);
}

static void begin_search(void)
{
    read_registers(registers);
    was_disturbed = false;
    passes = 0;
    began = now();
    limit = next_deadline();
    go_on(SEARCHING, turn ? turn : INSTRUCTION);
}

static void search(void)
{
    if (registers_repeat()) {
        turn = now() - began;
        for (struct ram *each = rams; each < rams_end; each++)
            access_memory(each->address, each->before, each->size, false);
        reads_before = steady_reads;
        go_on(CONFIRMING, turn);
    } else if (turn) {
        turn = 0;
        begin_search();
    } else if (passes < MOST_PASSES && now() - began < LONGEST_TURN) {
        go_on(SEARCHING, INSTRUCTION);
    } else {
        give_up();
    }
}

static void wait_for_the_limit(void)
{
    wait = FIRST_WAIT;
    go_on(WAITING, limit - now() + wait);
}

static void confirm(void)
{
    if (!registers_repeat() || !ram_repeats()) {
        give_up();
        return;
    }
    int64_t turns = (limit - 1 - now()) / turn;
    is_looping = steady_reads == reads_before;
    if (skips) {
        skipped_reads += turns * (steady_reads - reads_before);
        go_on(SKIPPING, turns * turn);
        set_halt(SKIPS, true);
    } else {
        wait_for_the_limit();
    }
}

static void on_timer(void *unused)
{
    if (phase == SKIPPING) {
        set_halt(SKIPS, false);
        wait_for_the_limit();
    } else if (halts) {
        phase = IDLE;
    } else if (phase == WAITING) {
        begin_search();
    } else if (was_disturbed || limit - now() < SHORTEST_SKIP) {
        give_up();
    } else if (phase == SEARCHING) {
        search();
    } else {
        confirm();
    }
}

void build_loops(bool may_skip)
{
    skips = may_skip;
    timer = new_timer(on_timer);
}
