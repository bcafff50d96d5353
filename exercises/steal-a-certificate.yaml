name: "Exercise 4: steal a certificate, and then prevent that"
description: >
  The CA in AS 10 validates from three more ASes. Those run ROV, but there is no ROA yet.

topology:
  provider_customer:
    [[1, 3], [2, 4], [3, 666], [3, 10], [3, 5], [4, 777], [4, 20], [4, 21], [2, 22]]
  peers: [[1, 2]]
names: {777: Wallet, 10: CA}
origins: {777: 198.18.2.0/23}

services:
  web: {wallet.example: 198.18.3.1}
  ca: {in: 10, perspectives: [20, 21, 22]}

defences:
  rov: {ases: [4, 20, 21, 22]}

events:
  # Your attack goes here.
  - name: the attacker asks
    certify: {by: 666, name: wallet.example}
  # Your remedy goes here.
  - name: the attacker asks again
    certify: {by: 666, name: wallet.example}

expect:
  - {phase: the attacker asks, issued: true, visits: {impostor: [5, 20]}}
  - {phase: the attacker asks again, issued: false, visits: {impostor: [5], genuine: [20]}}
