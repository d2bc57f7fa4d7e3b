# Anyone may reach the AMQP port, and only monitoring the admin port.
# The gateway may reach only DNS and the brokers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: onramp
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: onramp
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - port: amqps
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
      ports:
        - port: admin
  egress:
    - to:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: kube-system }
      ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
    - to:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: brokers }
      ports:
        - port: 5671
        - port: 5672
