// SPDX-License-Identifier: GPL-2.0
/* Defines the tracepoints of events.h, and functions that let Rust fire them. */

#include "helpers.h"

#define CREATE_TRACE_POINTS
#include "events.h"

void lfocp_trace_class_change(u32 llc, u32 pid, u32 from, u32 to)
{
	trace_lfocp_class_change(llc, pid, from, to);
}

void lfocp_trace_sweep_start(u32 llc, u32 pid)
{
	trace_lfocp_sweep_start(llc, pid);
}

void lfocp_trace_sweep_point(u32 llc, u32 pid, u32 ways, u32 ipc, u32 mpkc, u32 discarded)
{
	trace_lfocp_sweep_point(llc, pid, ways, ipc, mpkc, discarded);
}

void lfocp_trace_sweep_end(u32 llc, u32 pid, bool complete, u64 duration_ns)
{
	trace_lfocp_sweep_end(llc, pid, complete, duration_ns);
}

void lfocp_trace_plan(u32 llc, u32 programs, const u32 *masks, u32 clusters)
{
	trace_lfocp_plan(llc, programs, masks, clusters);
}
