apiVersion: v1
kind: Namespace
metadata:
  name: onramp
  labels:
    pod-security.kubernetes.io/enforce: restricted
