/* SPDX-License-Identifier: GPL-2.0 */
/* The module's tracepoints, as perf and ftrace show them. */

#undef TRACE_SYSTEM
#define TRACE_SYSTEM lfocp

#if !defined(LFOCP_EVENTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define LFOCP_EVENTS_H

#include <linux/tracepoint.h>

/* The numbers are those of trace.rs. */
#define lfocp_show_class(class) \
	__print_symbolic(class, { 0, "unknown" }, { 1, "light" }, { 2, "streaming" }, { 3, "sensitive" })

TRACE_EVENT(lfocp_class_change,
	TP_PROTO(u32 llc, u32 pid, u32 from, u32 to),
	TP_ARGS(llc, pid, from, to),
	TP_STRUCT__entry(
		__field(u32, llc)
		__field(u32, pid)
		__field(u32, from)
		__field(u32, to)
	),
	TP_fast_assign(
		__entry->llc = llc;
		__entry->pid = pid;
		__entry->from = from;
		__entry->to = to;
	),
	TP_printk("llc=%u pid=%u from=%s to=%s", __entry->llc, __entry->pid,
		  lfocp_show_class(__entry->from), lfocp_show_class(__entry->to))
);

TRACE_EVENT(lfocp_sweep_start,
	TP_PROTO(u32 llc, u32 pid),
	TP_ARGS(llc, pid),
	TP_STRUCT__entry(
		__field(u32, llc)
		__field(u32, pid)
	),
	TP_fast_assign(
		__entry->llc = llc;
		__entry->pid = pid;
	),
	TP_printk("llc=%u pid=%u", __entry->llc, __entry->pid)
);

TRACE_EVENT(lfocp_sweep_point,
	TP_PROTO(u32 llc, u32 pid, u32 ways, u32 milli_ipc, u32 milli_mpkc, u32 discarded),
	TP_ARGS(llc, pid, ways, milli_ipc, milli_mpkc, discarded),
	TP_STRUCT__entry(
		__field(u32, llc)
		__field(u32, pid)
		__field(u32, ways)
		__field(u32, milli_ipc)
		__field(u32, milli_mpkc)
		__field(u32, discarded)
	),
	TP_fast_assign(
		__entry->llc = llc;
		__entry->pid = pid;
		__entry->ways = ways;
		__entry->milli_ipc = milli_ipc;
		__entry->milli_mpkc = milli_mpkc;
		__entry->discarded = discarded;
	),
	TP_printk("llc=%u pid=%u ways=%u milli_ipc=%u milli_mpkc=%u discarded=%u", __entry->llc,
		  __entry->pid, __entry->ways, __entry->milli_ipc, __entry->milli_mpkc,
		  __entry->discarded)
);

TRACE_EVENT(lfocp_sweep_end,
	TP_PROTO(u32 llc, u32 pid, bool complete, u64 duration_ns),
	TP_ARGS(llc, pid, complete, duration_ns),
	TP_STRUCT__entry(
		__field(u32, llc)
		__field(u32, pid)
		__field(bool, complete)
		__field(u64, duration_ns)
	),
	TP_fast_assign(
		__entry->llc = llc;
		__entry->pid = pid;
		__entry->complete = complete;
		__entry->duration_ns = duration_ns;
	),
	TP_printk("llc=%u pid=%u complete=%d duration_ns=%llu", __entry->llc, __entry->pid,
		  __entry->complete, __entry->duration_ns)
);

TRACE_EVENT(lfocp_plan,
	TP_PROTO(u32 llc, u32 programs, const u32 *masks, u32 clusters),
	TP_ARGS(llc, programs, masks, clusters),
	TP_STRUCT__entry(
		__field(u32, llc)
		__field(u32, programs)
		__field(u32, clusters)
		__dynamic_array(u32, masks, clusters)
	),
	TP_fast_assign(
		__entry->llc = llc;
		__entry->programs = programs;
		__entry->clusters = clusters;
		memcpy(__get_dynamic_array(masks), masks, clusters * sizeof(u32));
	),
	TP_printk("llc=%u programs=%u masks=%s", __entry->llc, __entry->programs,
		  __print_array(__get_dynamic_array(masks), __entry->clusters, sizeof(u32)))
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE events
#include <trace/define_trace.h>
