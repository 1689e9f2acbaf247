// SPDX-License-Identifier: GPL-2.0
/* The same as helpers.c, for the unified cgroup hierarchy. */

#include <linux/pid_namespace.h>

#include "helpers.h"

#ifdef CONFIG_CGROUPS

struct cgroup *lfocp_cgroup_get_from_path(const char *path)
{
	return cgroup_get_from_path(path);
}

struct cgroup *lfocp_cgroup_get_from_id(u64 id)
{
	return cgroup_get_from_id(id);
}

/* @pid is in the initial namespace, and may be any thread's. */
struct cgroup *lfocp_cgroup_get_from_pid(u32 pid)
{
	struct task_struct *task;
	struct cgroup *cgroup;

	guard(rcu)();
	task = pid_task(find_pid_ns(pid, &init_pid_ns), PIDTYPE_PID);
	if (!task)
		return ERR_PTR(-ESRCH);
	cgroup = task_dfl_cgroup(task);
	return cgroup_tryget(cgroup) ? cgroup : ERR_PTR(-ESRCH);
}

void lfocp_cgroup_get(struct cgroup *cgroup)
{
	cgroup_get(cgroup);
}

void lfocp_cgroup_put(struct cgroup *cgroup)
{
	cgroup_put(cgroup);
}

bool lfocp_cgroup_is_dead(struct cgroup *cgroup)
{
	return cgroup_is_dead(cgroup);
}

bool lfocp_cgroup_is_populated(struct cgroup *cgroup)
{
	return cgroup_is_populated(cgroup);
}

u32 lfocp_cgroup_level(struct cgroup *cgroup)
{
	return cgroup->level;
}

u64 lfocp_cgroup_id(struct cgroup *cgroup)
{
	return cgroup_id(cgroup);
}

/* This hierarchy has no rename(2), so a name lasts as long as its cgroup. */
const char *lfocp_cgroup_name(struct cgroup *cgroup)
{
	return rcu_dereference_raw(cgroup->kn->name);
}

struct cgroup *lfocp_cgroup_ancestor(struct cgroup *cgroup, u32 level)
{
	return cgroup_ancestor(cgroup, level);
}

struct cgroup *lfocp_task_cgroup(struct task_struct *task)
{
	return task_dfl_cgroup(task);
}

bool lfocp_cgroup_v1_has_controllers(void)
{
#define SUBSYS(name) if (!cgroup_subsys_on_dfl(name##_cgrp_subsys)) return true;
#include <linux/cgroup_subsys.h>
#undef SUBSYS
	return false;
}

#else /* No cgroup is ever found, so the others are never called. */

struct cgroup *lfocp_cgroup_get_from_path(const char *path) { return ERR_PTR(-ENOENT); }
struct cgroup *lfocp_cgroup_get_from_id(u64 id) { return ERR_PTR(-ENOENT); }
struct cgroup *lfocp_cgroup_get_from_pid(u32 pid) { return ERR_PTR(-ENOENT); }
struct cgroup *lfocp_task_cgroup(struct task_struct *task) { return NULL; }
void lfocp_cgroup_get(struct cgroup *cgroup) {}
void lfocp_cgroup_put(struct cgroup *cgroup) {}
bool lfocp_cgroup_is_dead(struct cgroup *cgroup) { return false; }
bool lfocp_cgroup_is_populated(struct cgroup *cgroup) { return false; }
u32 lfocp_cgroup_level(struct cgroup *cgroup) { return 0; }
u64 lfocp_cgroup_id(struct cgroup *cgroup) { return 0; }
const char *lfocp_cgroup_name(struct cgroup *cgroup) { return ""; }
struct cgroup *lfocp_cgroup_ancestor(struct cgroup *cgroup, u32 level) { return NULL; }
bool lfocp_cgroup_v1_has_controllers(void) { return false; }

#endif
