name: Celer Bridge hijack, 17 August 2022
description: >
  QuickHost (AS 209243) announces a /24 inside a /11 of Amazon (AS 16509), with Amazon's other AS
  (14618) forged as its origin. A ROA makes that valid, and Arelion (AS 1299) passes it on.
  The attacker then gets a certificate for the bridge's web server, so no browser warns.

# Sources: Kentik's and Coinbase's reports; the ROA's maximum length is from third parties' notes.
# Relationships are from The CAIDA AS Relationships Dataset, 2022-08-01. It lacks the link of
# AS 209243 to AS 1299, which is inferred from the paths. The name and the server's address are
# stand-ins. The reports do not say from where the CA validated; here it is in AS 3356.

real:
  100.64.0.0/11: 44.224.0.0/11
  100.75.216.0/24: 44.235.216.0/24

topology:
  provider_customer: [[16509, 14618], [1299, 16509], [174, 16509], [3356, 16509], [1299, 209243]]
  peers: [[174, 1299], [174, 3356], [1299, 3356]]

names: {16509: Amazon, 14618: Amazon, 209243: QuickHost, 1299: Arelion}

origins: {16509: 100.64.0.0/11}
roas:
  - {prefix: 100.64.0.0/11, asn: 16509, max_length: 24}
  - {prefix: 100.64.0.0/11, asn: 14618, max_length: 24}

services:
  web: {cbridge.example: 100.75.216.1}
  ca: {in: 3356}

events:
  - name: 19:39 the /24 appears with a forged origin
    hijack: {by: 209243, prefix: 100.75.216.0/24, path: [209243, 14618]}
  - name: the attacker gets a certificate
    certify: {by: 209243, name: cbridge.example}
  - name: it is withdrawn
    stop: {by: 209243}

expect:
  - phase: 1
    fooled: [174, 1299, 3356]
    routes: {3356: {100.75.216.0/24: [3356, 1299, 209243, 14618]}}
  - phase: 2
    issued: true
    visits: {impostor: [174, 1299, 3356]}
  - phase: 3
    outcomes: {delivered: all}
    visits: {genuine: all}
