apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
staticPodPath: /etc/kubernetes/manifests
# The virtual server has no systemd and no iptables.
cgroupDriver: cgroupfs
makeIPTablesUtilChains: false
enableServer: false
authentication: {webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
crashLoopBackOff: {maxContainerRestartPeriod: 2s}
featureGates: {KubeletCrashLoopBackOffMax: true}
