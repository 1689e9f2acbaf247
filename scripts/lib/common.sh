# Paths and helpers that every script shares. Source it; do not run it.
# shellcheck shell=bash disable=SC2034

set -euo pipefail

CHECKOUT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
LFOCP_CACHE=$(realpath -m "${LFOCP_CACHE:-${XDG_CACHE_HOME:-${HOME:-}/.cache}/lfocp}")
export LFOCP_CACHE

say() { printf '==> %s\n' "$*" >&2; }

die() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
	exit 1
}

# Prints a list file without its comments and blank lines.
entries() { sed -e '/^#/d' -e '/^$/d' "$@"; }

# Prints a short cache key for standard input.
key() { sha256sum | cut -c1-12; }

# Prints the C compiler of the kernel flavour $1. Rust's KASAN works only beside clang's.
c_compiler() { if [ "$1" = kasan ]; then echo clang; else echo gcc; fi; }

as_root() {
	if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# Holds the lock called $1 until the script exits, so that parallel runs share one build.
lock() {
	local fd
	mkdir -p "$LFOCP_CACHE/locks"
	exec {fd}>"$LFOCP_CACHE/locks/$1"
	flock "$fd"
}

# A program is built both static and not, under one name, so hold this until it has been copied.
lock_release_builds() { lock "release-$(key <<<"$CHECKOUT")"; }

# Prints the version of the programs.
version() { sed -n 's/^version = "\(.*\)"$/\1/p' "$CHECKOUT/Cargo.toml"; }

# step TITLE LOG COMMAND...: runs a slow command, showing progress and, if it fails, its log.
step() {
	local title=$1 log=$2 began=$SECONDS shown=$SECONDS job
	shift 2
	say "$title"
	"$@" >"$log" 2>&1 </dev/null &
	job=$!
	# Background jobs ignore Ctrl-C, so pass it on to the whole process group.
	trap 'kill 0' INT
	while kill -0 "$job" 2>/dev/null; do
		sleep 0.2
		if ((SECONDS - shown >= 20)); then
			shown=$SECONDS
			printf '    %4d s  %.70s\n' $((SECONDS - began)) "$(tail -n 1 "$log")" >&2
		fi
	done
	trap - INT
	wait "$job" && return
	tail -n 30 "$log" >&2
	die "failed: $title (the whole log is $log)"
}

# Runs the calling script again inside the build root, unless it is there already.
enter_build_root() {
	[ -n "${LFOCP_IN_ROOT:-}" ] || exec "$CHECKOUT/scripts/in-root" "$(realpath "$0")" "$@"
}
