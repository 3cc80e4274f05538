/*
 * Protection switching in the kernel.
 *
 * A selector is one word, which only Python writes. It has the role that PSC has chosen, and is
 * ARMED if PSC would leave that path as soon as it failed. While a failure of the path is pending
 * (oam.h), an armed selector stands for the other role. So the one write that reports a failure
 * moves every service that the session monitors.
 *
 * Python cannot undo that move with a decision that it made before it knew of the failure, since
 * the failure stays pending until Python has moved the selectors itself.
 */
#pragma once

#define ARMED 2

/* Returns a role's path. The barrier makes clang keep the range check that the verifier needs. */
static __always_inline struct role_path *path_of(struct end *end, __u64 role)
{
	asm volatile("" : "+r"(role));
	return &end->paths[role % ROLES];
}

static __always_inline int is_failing(struct end *end, __u32 role)
{
	return has_pending_failure(ENTRY(sessions, path_of(end, role)->session));
}

/* `LabelSwitch.selected` mirrors this function. */
static __always_inline __u32 selected_role(struct end *end, __u32 end_index)
{
	__u64 *entry = ENTRY(selectors, end_index);

	if (!entry)
		return REFUSED;
	__u32 selector = *(volatile __u64 *)entry, role = selector & 1;

	return selector & ARMED && is_failing(end, role) && !is_failing(end, !role) ? !role : role;
}
