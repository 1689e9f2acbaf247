// SPDX-License-Identifier: GPL-2.0
/* Inline functions and macros of the C kernel, as functions that Rust can call. */

#include <linux/fs.h>
#include <linux/kernel_stat.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/sched/isolation.h>
#include <linux/topology.h>
#include <linux/tracepoint.h>
#include <linux/vmalloc.h>
#include <asm/cpuid/api.h>
#include <asm/msr.h>
#include <asm/perf_event.h>
#include <asm/special_insns.h>
#include <asm/tsc.h>
#include <asm/msr-trace.h>
#include <trace/events/sched.h>

#include "helpers.h"

/* Probes are registered as void pointers, so pin the types that sched.rs and msr.rs give them. */
static void __maybe_unused check_probe_types(void)
{
	check_trace_callback_type_sched_switch((lfocp_switch_probe_t)NULL);
	check_trace_callback_type_sched_process_exit((lfocp_exit_probe_t)NULL);
	check_trace_callback_type_sched_process_exec((lfocp_exec_probe_t)NULL);
	check_trace_callback_type_write_msr((lfocp_msr_probe_t)NULL);
}

void lfocp_cpuid(u32 leaf, u32 subleaf, u32 *registers)
{
	cpuid_count(leaf, subleaf, &registers[0], &registers[1], &registers[2], &registers[3]);
}

int lfocp_msr_read(u32 msr, u64 *value)
{
	return rdmsrq_safe(msr, value);
}

int lfocp_msr_write(u32 msr, u64 value)
{
	return wrmsrq_safe(msr, value);
}

u32 lfocp_cpu_llc_id(u32 cpu)
{
	return per_cpu_llc_id(cpu);
}

int lfocp_cpu_to_node(u32 cpu)
{
	return cpu_to_node(cpu);
}

bool lfocp_cpu_online(u32 cpu)
{
	return cpu_online(cpu);
}

u64 lfocp_cpu_busy_ns(u32 cpu)
{
	struct kernel_cpustat stat;

	kcpustat_cpu_fetch(&stat, cpu);
	return stat.cpustat[CPUTIME_USER] + stat.cpustat[CPUTIME_NICE] +
	       stat.cpustat[CPUTIME_SYSTEM];
}

bool lfocp_cpu_is_isolated(u32 cpu)
{
	guard(rcu)();
	return !housekeeping_test_cpu(cpu, HK_TYPE_DOMAIN) ||
	       !housekeeping_test_cpu(cpu, HK_TYPE_KERNEL_NOISE);
}

u32 lfocp_nodes_per_package(void)
{
	return topology_num_nodes_per_package();
}

void *lfocp_vmalloc_near(size_t bytes, u32 cpu)
{
	return vmalloc_node(bytes, cpu_to_mem(cpu));
}

void lfocp_flush_line(const void *address)
{
	clflush((void *)address);
	mb();
}

/* A string move reads as any load does, and it is the one that the virtual server times in a kernel. */
u32 lfocp_time_read(const void *address)
{
	u8 byte, *to = &byte;
	size_t count = 1;
	u64 began = rdtsc_ordered();

	asm volatile("rep movsb" : "+D"(to), "+S"(address), "+c"(count) : : "memory");
	return min_t(u64, rdtsc_ordered() - began, U32_MAX);
}

u32 lfocp_tsc_khz(void)
{
	return tsc_khz;
}

/* Keeps a kthread that has not started off the nohz_full CPUs. The kernel sees to the other kinds. */
int lfocp_kthread_avoid_nohz_full(struct task_struct *task)
{
	const struct cpumask *noisy;

	/* This mask is fixed at boot, so it outlasts the guard. */
	scoped_guard(rcu)
		noisy = housekeeping_cpumask(HK_TYPE_KERNEL_NOISE);
	return kthread_affine_preferred(task, noisy);
}

/* Sleeps until @rung is set, the thread is told to stop, or the monotonic clock reads @deadline. */
void lfocp_kthread_wait(struct rcuwait *wait, const bool *rung, ktime_t deadline)
{
	prepare_to_rcuwait(wait);
	set_current_state(TASK_IDLE);
	if (!READ_ONCE(*rung) && !kthread_should_stop())
		schedule_hrtimeout(deadline == KTIME_MAX ? NULL : &deadline, HRTIMER_MODE_ABS);
	finish_rcuwait(wait);
}

void lfocp_init_hard_irq_work(struct irq_work *work, void (*func)(struct irq_work *))
{
	*work = IRQ_WORK_INIT_HARD(func);
}

void lfocp_tracepoint_synchronize_unregister(void)
{
	tracepoint_synchronize_unregister();
}

int lfocp_register_pm_notifier(struct notifier_block *block)
{
	return register_pm_notifier(block);
}

int lfocp_unregister_pm_notifier(struct notifier_block *block)
{
	return unregister_pm_notifier(block);
}

void lfocp_param_lock(void)
{
	kernel_param_lock(THIS_MODULE);
}

void lfocp_param_unlock(void)
{
	kernel_param_unlock(THIS_MODULE);
}

/* Whether the loaded module @name has a boolean parameter @flag that is set. */
bool lfocp_module_flag_is_set(const char *name, const char *flag)
{
	struct kobject *kobj = kset_find_obj(THIS_MODULE->mkobj.kobj.kset, name);
	struct module *mod;
	bool is_set = false;

	if (!kobj)
		return false;

	/* A module is not freed while its kobject has a reference. */
	mod = container_of(kobj, struct module_kobject, kobj)->mod;
	for (unsigned int i = 0; mod && READ_ONCE(mod->state) == MODULE_STATE_LIVE && i < mod->num_kp; i++) {
		const struct kernel_param *kp = &mod->kp[i];

		if (kp->ops == &param_ops_bool && !strcmp(kp->name, flag))
			is_set = READ_ONCE(*(bool *)kp->arg);
	}
	kobject_put(kobj);
	return is_set;
}

bool lfocp_perf_event_is_active(struct perf_event *event)
{
	return READ_ONCE(event->state) == PERF_EVENT_STATE_ACTIVE;
}

bool lfocp_perf_event_is_throttled(struct perf_event *event)
{
	/* MAX_INTERRUPTS, which is private to kernel/events/core.c. */
	return event->hw.interrupts == ~0ULL;
}

/* The heart of perf_event_read_local(), which is not exported. */
bool lfocp_perf_event_read(struct perf_event *event, u64 *count)
{
	if (READ_ONCE(event->oncpu) != smp_processor_id() || event->hw.state & PERF_HES_STOPPED)
		return false;

	event->pmu->read(event);
	*count = local64_read(&event->count);
	return true;
}

/* A register that cannot be read proves nothing. */
static bool msr_has(u32 msr, u64 mask, u64 expected)
{
	u64 value;

	return rdmsrq_safe(msr, &value) || !((value ^ expected) & mask);
}

bool lfocp_perf_event_is_programmed(struct perf_event *event)
{
	const struct hw_perf_event *hw = &event->hw;
	u64 bits;

	if (READ_ONCE(event->oncpu) != smp_processor_id())
		return false;

	bits = BIT_ULL(hw->idx);
	if (boot_cpu_has(X86_FEATURE_ARCH_PERFMON) && !msr_has(MSR_CORE_PERF_GLOBAL_CTRL, bits, bits))
		return false;
	if (boot_cpu_has(X86_FEATURE_PERFMON_V2) &&
	    !msr_has(MSR_AMD64_PERF_CNTR_GLOBAL_CTL, bits, bits))
		return false;

	if (hw->idx >= INTEL_PMC_IDX_FIXED) {
		bits = intel_fixed_bits_by_idx(hw->idx - INTEL_PMC_IDX_FIXED,
					       INTEL_FIXED_0_KERNEL | INTEL_FIXED_0_USER);
		return msr_has(hw->config_base, bits, bits);
	}
	bits = ARCH_PERFMON_EVENTSEL_ENABLE | ARCH_PERFMON_EVENTSEL_USR | ARCH_PERFMON_EVENTSEL_OS;
	return msr_has(hw->config_base, AMD64_RAW_EVENT_MASK | bits, hw->config | bits);
}

void *lfocp_perf_event_context(struct perf_event *event)
{
	return event->overflow_handler_context;
}

/* Only KVM has preempt notifiers, and a thread has one while it has a vCPU loaded. */
bool lfocp_task_is_vcpu(struct task_struct *task)
{
#ifdef CONFIG_PREEMPT_NOTIFIERS
	return !hlist_empty(&task->preempt_notifiers);
#else
	return false;
#endif
}

/*
 * Lockless on purpose. iterate_supers_type() takes s_umount, under which resctrl takes the CPU
 * hotplug lock, under which this module waits for its worker.
 */
bool lfocp_fs_is_mounted(struct file_system_type *type)
{
	return !hlist_empty(&type->fs_supers);
}

bool lfocp_seq_has_overflowed(struct seq_file *file)
{
	return seq_has_overflowed(file);
}
