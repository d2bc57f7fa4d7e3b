apiVersion: v1
kind: Service
metadata:
  name: onramp
spec:
  type: LoadBalancer
  # Keeps clients' addresses, for the audit trail and the limits per address.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: onramp
  ports:
    - { name: amqps, port: 5671, targetPort: amqps }
