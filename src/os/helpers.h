/* SPDX-License-Identifier: GPL-2.0 */
/* What bindgen reads: the C interfaces that the kernel crate has no bindings for. */

#ifndef LFOCP_HELPERS_H
#define LFOCP_HELPERS_H

#include <linux/binfmts.h>
#include <linux/cgroup.h>
#include <linux/irq_work.h>
#include <linux/perf_event.h>
#include <linux/proc_fs.h>
#include <linux/rcuwait.h>
#include <linux/reboot.h>
#include <linux/seq_file.h>
#include <linux/suspend.h>

typedef void (*lfocp_switch_probe_t)(void *, bool, struct task_struct *, struct task_struct *,
				     unsigned int);
typedef void (*lfocp_exit_probe_t)(void *, struct task_struct *, bool);
typedef void (*lfocp_exec_probe_t)(void *, struct task_struct *, pid_t, struct linux_binprm *);
typedef void (*lfocp_msr_probe_t)(void *, unsigned int, u64, int);

void lfocp_cpuid(u32 leaf, u32 subleaf, u32 *registers);
int lfocp_msr_read(u32 msr, u64 *value);
int lfocp_msr_write(u32 msr, u64 value);

u32 lfocp_cpu_llc_id(u32 cpu);
int lfocp_cpu_to_node(u32 cpu);
bool lfocp_cpu_online(u32 cpu);
u64 lfocp_cpu_busy_ns(u32 cpu);
bool lfocp_cpu_is_isolated(u32 cpu);
u32 lfocp_nodes_per_package(void);

void *lfocp_vmalloc_near(size_t bytes, u32 cpu);
void lfocp_flush_line(const void *address);
u32 lfocp_time_read(const void *address);
u32 lfocp_tsc_khz(void);

int lfocp_kthread_avoid_nohz_full(struct task_struct *task);
void lfocp_kthread_wait(struct rcuwait *wait, const bool *rung, ktime_t deadline);
void lfocp_init_hard_irq_work(struct irq_work *work, void (*func)(struct irq_work *));
void lfocp_tracepoint_synchronize_unregister(void);
int lfocp_register_pm_notifier(struct notifier_block *block);
int lfocp_unregister_pm_notifier(struct notifier_block *block);
void lfocp_param_lock(void);
void lfocp_param_unlock(void);
bool lfocp_module_flag_is_set(const char *name, const char *flag);

bool lfocp_perf_event_is_active(struct perf_event *event);
bool lfocp_perf_event_is_throttled(struct perf_event *event);
bool lfocp_perf_event_read(struct perf_event *event, u64 *count);
bool lfocp_perf_event_is_programmed(struct perf_event *event);
void *lfocp_perf_event_context(struct perf_event *event);

struct cgroup *lfocp_cgroup_get_from_path(const char *path);
struct cgroup *lfocp_cgroup_get_from_id(u64 id);
struct cgroup *lfocp_cgroup_get_from_pid(u32 pid);
void lfocp_cgroup_get(struct cgroup *cgroup);
void lfocp_cgroup_put(struct cgroup *cgroup);
bool lfocp_cgroup_is_dead(struct cgroup *cgroup);
bool lfocp_cgroup_is_populated(struct cgroup *cgroup);
u32 lfocp_cgroup_level(struct cgroup *cgroup);
u64 lfocp_cgroup_id(struct cgroup *cgroup);
const char *lfocp_cgroup_name(struct cgroup *cgroup);
struct cgroup *lfocp_cgroup_ancestor(struct cgroup *cgroup, u32 level);
struct cgroup *lfocp_task_cgroup(struct task_struct *task);
bool lfocp_cgroup_v1_has_controllers(void);

bool lfocp_task_is_vcpu(struct task_struct *task);
bool lfocp_fs_is_mounted(struct file_system_type *type);
bool lfocp_seq_has_overflowed(struct seq_file *file);

void lfocp_trace_class_change(u32 llc, u32 pid, u32 from, u32 to);
void lfocp_trace_sweep_start(u32 llc, u32 pid);
void lfocp_trace_sweep_point(u32 llc, u32 pid, u32 ways, u32 ipc, u32 mpkc, u32 discarded);
void lfocp_trace_sweep_end(u32 llc, u32 pid, bool complete, u64 duration_ns);
void lfocp_trace_plan(u32 llc, u32 programs, const u32 *masks, u32 clusters);

#endif
