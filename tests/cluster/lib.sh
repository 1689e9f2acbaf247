# What the tests of the chart share. Source it after common.sh; do not run it.
# shellcheck shell=bash disable=SC2034

CHART=$CHECKOUT/packaging/helm/lfocp

# It is fetched outside the build root, which has no client for conda-forge.
kubernetes=$("$CHECKOUT/scripts/fetch-kubernetes") || {
	(($? == 2)) || exit 1
	echo "1..0 # SKIP helm and the kubelet need micromamba"
	exit 0
}
helm=$kubernetes/helm

work=$(mktemp -d "$LFOCP_CACHE/cluster.XXXXXX")
trap 'rm -rf "$work"' EXIT
