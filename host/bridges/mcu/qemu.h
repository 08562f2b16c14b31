/* What the plugin takes from QEMU, so that it needs none of QEMU's headers.
 *
 * Most of it is not QEMU's plugin API, so qemu.py checks the version, and every name that is declared with QEMU here,
 * before it starts. No structure's layout is relied on but the first members of MemoryRegionOps and of a Notifier.
 */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if PLUGIN_VERSION >= 7
typedef void translation_callback(void *block, void *data);
#else
typedef void translation_callback(uint64_t id, void *block);
#endif

#pragma GCC visibility push(default)
#define QEMU extern
QEMU void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, translation_callback *callback, void *data_from_11_1);
QEMU void qemu_plugin_register_vcpu_insn_exec_cb(void *insn, void (*callback)(unsigned, void *), int flags, void *data);
QEMU size_t qemu_plugin_tb_n_insns(void *block);
QEMU uint64_t qemu_plugin_tb_vaddr(void *block);
QEMU void *qemu_plugin_tb_get_insn(void *block, size_t index);
QEMU uint64_t qemu_plugin_insn_vaddr(void *insn);
QEMU void qemu_add_machine_init_done_notifier(void *notifier);
QEMU void main_loop_poll_add_notifier(void *notifier);
QEMU bool cpu_is_stopped(void *cpu);
QEMU void cpu_handle_guest_debug(void *cpu);
QEMU void cpu_interrupt(void *cpu, int mask);
QEMU void cpu_reset_interrupt(void *cpu, int mask);
QEMU int armv7m_nvic_raw_execution_priority(void *nvic);
QEMU bool armv7m_nvic_can_take_pending_exception(void *nvic);
QEMU void qemu_system_reset(int cause);
QEMU void *qemu_get_cpu(int index);
QEMU void async_run_on_cpu(void *cpu, void (*work)(void *, void *), void *data);
QEMU int arm_cpu_gdb_read_register(void *cpu, void *byte_array, int number);
QEMU void *cpu_get_address_space(void *cpu, int index);
QEMU int address_space_rw(void *space, uint64_t address, uint64_t attributes, void *data, uint64_t size, bool write);
QEMU void *get_system_memory(void);
QEMU void memory_region_init_io(void *region, void *owner, const void *ops, void *opaque, const char *name, uint64_t size);
QEMU void memory_region_init_ram(void *region, void *owner, const char *name, uint64_t size, void *error);
QEMU void memory_region_init_rom_device(void *region, void *owner, const void *ops, void *opaque, const char *name, uint64_t size, void *error);
QEMU void memory_region_init_alias(void *region, void *owner, const char *name, void *original, uint64_t offset, uint64_t size);
QEMU void *memory_region_get_ram_ptr(void *region);
QEMU void memory_region_flush_rom_device(void *region, uint64_t offset, uint64_t size);
QEMU int memory_region_dispatch_read(void *region, uint64_t offset, uint64_t *value, int operation, uint64_t attributes);
QEMU int memory_region_dispatch_write(void *region, uint64_t offset, uint64_t value, int operation, uint64_t attributes);
QEMU void memory_region_add_subregion_overlap(void *parent, uint64_t address, void *region, int priority);
QEMU void *object_resolve_path_type(const char *path, const char *type, bool *ambiguous);
QEMU void *object_resolve_path_component(void *parent, const char *name);
QEMU void *qdev_get_gpio_in(void *device, int number);
QEMU void qdev_connect_gpio_out_named(void *device, const char *name, int number, void *irq);
QEMU void *qemu_allocate_irq(void (*handler)(void *, int, int), void *opaque, int number);
QEMU void qemu_set_irq(void *irq, int level);
QEMU bool clock_set(void *clock, uint64_t period);
QEMU void clock_propagate(void *clock);
QEMU int64_t qemu_clock_get_ns(int clock);
QEMU int64_t qemu_clock_deadline_ns_all(int clock, int attributes);
QEMU void timer_init_full(void *timer, void *group, int clock, int scale, int attributes, void (*callback)(void *), void *);
QEMU void timer_mod_ns(void *timer, int64_t due);
QEMU void timer_del(void *timer);
extern void *g_byte_array_new(void), g_byte_array_unref(void *array); /* GLib's, which QEMU always has */

extern int qemu_plugin_version;
int qemu_plugin_install(uint64_t id, const void *info, int count, char **arguments);
#pragma GCC visibility pop

enum { VIRTUAL = 1, READS_REGISTERS = 1, CPU_INTERRUPT_EXITTB = 0x04, CPU_INTERRUPT_HALT = 0x20 };
enum { OPAQUE_SIZE = 4096 }; /* room for any structure that we allocate for QEMU */
