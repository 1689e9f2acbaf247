apiVersion: v2
name: lfocp
description: Shares each node's last-level cache fairly among its pods
type: application
version: 0.1.0
appVersion: 0.1.0
# For the field appArmorProfile.
kubeVersion: ">=1.30.0-0"
