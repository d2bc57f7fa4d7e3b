apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: onramp
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: onramp
