name: A stolen certificate
description: >
  AS 666 hijacks the prefix of a web server, and asks a CA for its certificate. The CA validates
  from four ASes, and the hijack reaches only its own. A more specific hijack reaches them all.

topology:
  provider_customer:
    [[1, 3], [2, 4], [3, 666], [3, 10], [3, 5], [4, 777], [4, 20], [4, 21], [2, 22]]
  peers: [[1, 2]]

names: {777: Wallet, 10: CA}

origins: {777: 198.18.2.0/23, 4: 198.19.0.0/24}

services:
  web: {wallet.example: 198.18.3.1}
  dns: 198.19.0.53
  ca: {in: 10, perspectives: [20, 21, 22]}

events:
  - hijack: {by: 666, prefix: 198.18.2.0/23}
  - certify: {by: 666, name: wallet.example}
  - hijack: {by: 666, prefix: 198.18.3.0/24}
  - certify: {by: 666, name: wallet.example}

expect:
  - phase: 0
    visits: {genuine: all}
  - phase: 2
    issued: false
    visits: {refused: [1, 3, 5, 10], genuine: [2, 4, 20, 21, 22]}
  - phase: 4
    issued: true
    visits: {impostor: [1, 2, 3, 4, 5, 10, 20, 21, 22]}
