# Apply this before the routes that name it: Traefik does not serve a route whose Middleware is missing.
#
# A mobile carrier puts many phones behind one IPv4 address, so this is generous. It allows an address 10 WIAs a
# second, at two requests each, and lets a Credential Issuer fetch 240 lists at once.
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: rate-limit
spec:
  rateLimit:
    average: 20
    period: 1s
    burst: 300
    sourceCriterion:
      # One IPv6 client can choose among all the addresses of its network.
      ipStrategy: {ipv6Subnet: 64}
---
# Anyone can send a revocation code, and each well-formed one costs a database call. A person needs a few attempts.
# A much lower limit would let one phone block revocations for its neighbours at the carrier.
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: revocation-limit
spec:
  rateLimit:
    average: 30
    period: 1m
    burst: 20
    sourceCriterion:
      ipStrategy: {ipv6Subnet: 64}
