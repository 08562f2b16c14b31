/* What the plugin's three files share. The numbers of events and commands are also in cpu.py. */
#include "qemu.h"

enum event { BUILT, READ, WRITE, TIMER, SPIN, REACHED, RESET_ASKED, WAS_RESET, CORE_WRITE, SLEEP, WOKEN, LOW_BASEPRI,
             CALLED, ABORTED, EXITING, RAN };
enum activity { RUNNING, LOOPING, ASLEEP };
enum { SP = 13, PC = 15, XPSR = 25 };

/* plugin.c: the link to dlpemu, and the machine */
extern void *cpu, *core;
extern bool is_asking; /* so what happens to the core meanwhile is dlpemu's doing */
uint32_t ask(enum event event, uint32_t address, uint32_t value, uint32_t size);
uint32_t read_register(int number);
void access_memory(uint32_t address, void *data, size_t size, bool is_write);
void add_window(uint64_t base, uint64_t size, const void *operations);
void *new_timer(void (*callback)(void *));
static inline int64_t now(void) { return qemu_clock_get_ns(VIRTUAL); }

/* nvic.c: the core's own registers, its interrupt line and its sleep */
enum halt { SLEEPS = 1, HELD = 2, SKIPS = 4 };
extern unsigned halts;     /* why the CPU is halted */
extern uint32_t exceptions; /* how many have been taken */
extern uint32_t thread_stack; /* SP, when one last became pending in thread mode */
extern bool reports_sleep;
bool build_nvic(void);
void reset_nvic(void);
void set_halt(enum halt why, bool is_halted);
void set_interrupt(unsigned number, bool level);
void send_event(void);
bool can_take_interrupt(void);
bool has_pending_interrupt(void);
void watch_for_sleep(void *instruction, uint32_t code, unsigned condition);
void watch_for_basepri(void *instruction, uint32_t code);
void keep_time_still(void);
int64_t next_deadline(void);

/* loops.c: skipping the turns of a loop that changes nothing */
extern bool is_looping; /* in a loop that repeats exactly, and reads only memory */
extern uint32_t skipped_reads;
void build_loops(bool may_skip);
void add_compared_ram(uint32_t address, uint32_t size);
void look_for_loops(void);
void disturb(void);
void count_steady_read(int64_t steady_until);
void watch_for_hidden_state(void *instruction, uint32_t code);
