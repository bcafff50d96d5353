name: Amazon Route 53 hijack, 24 April 2018
description: >
  For two hours eNet (AS 10297) announces five /24s of Amazon's (AS 16509) name servers to its
  peers. Its providers do not carry them, so only those peers and their customers are fooled.
  Its name server sends the users of MyEtherWallet to an impostor, which has no valid certificate.

# Source: the Internet Society's report. Relationships are CAIDA's for that month, with the peerings
# of AS 10297 added; those among the transit networks and of AS 8560 are from The CAIDA AS
# Relationships Dataset, 2018-11-01. Third parties say that there was no ROA.
# One of the five /24s is replayed. The name and the servers' addresses are stand-ins, and the
# impostor, which was in another network, is in AS 10297.

real:
  198.18.192.0/23: 205.251.192.0/23
  198.18.192.0/24: 205.251.192.0/24

topology:
  provider_customer:
    [[174, 10297], [2914, 10297], [3356, 10297], [3257, 16509], [3257, 8560], [2914, 8560]]
  peers:
    - [10297, 6939]
    - [10297, 8560]
    - [16509, 6939]
    - [174, 2914]
    - [174, 3257]
    - [174, 3356]
    - [2914, 3257]
    - [2914, 3356]
    - [3257, 3356]

names: {10297: eNet, 16509: Amazon}

origins: {16509: [198.18.192.0/23, 198.19.0.0/24]}

services:
  web: {myetherwallet.example: 198.19.0.1}
  dns: 198.18.192.1

events:
  - name: 11:05 eNet announces the /24 to its peers
    hijack: {by: 10297, prefix: 198.18.192.0/24, to: [6939, 8560]}
  - name: two hours later it stops
    stop: {by: 10297}

expect:
  - phase: 1
    fooled: [6939, 8560]
    outcomes: {delivered: [174, 2914, 3257, 3356]}
    visits: {refused: [6939, 8560], genuine: [174, 2914, 3257, 3356]}
  - phase: 2
    outcomes: {delivered: all}
    visits: {genuine: all}
