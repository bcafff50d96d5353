name: Sub-prefix hijack
description: >
  AS 666 announces a /24 inside AS 777's /16. AS 1, AS 2 and AS 4 learn of the
  /24; AS 3 never does, so its routing table stays clean. Its packets are hijacked all the same.

topology:
  provider_customer: [[1, 666], [1, 2], [2, 777], [2, 4]]
  peers: [[2, 3]]
  link: {delay: 5ms}

origins:
  777: [198.18.0.0/16]

events:
  - name: hijack
    hijack: {by: 666, prefix: 198.18.3.0/24}
  - stop: {by: 666}

expect:
  - phase: hijack
    fooled: [1, 2, 3, 4]
    routes:
      3: {198.18.0.0/16: [3, 2, 777], 198.18.3.0/24: none}
    paths:
      3: [3, 2, 1, 666]
  - outcomes: {delivered: all}
