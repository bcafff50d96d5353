name: A hijacker loses its reputation
description: >
  AS 666 hijacks 20 prefixes, and the registry shows each to be bogus. It then forges the origin,
  which the registry passes; but by now its routes are held until AS 777 confirms them. Its own
  prefix stays reachable. AS 4 slanders AS 777 throughout, and is found out.
topology:
  provider_customer: [[1, 3], [1, 666], [2, 4], [2, 5], [3, 666], [4, 777], [5, 777], [3, 6]]
  peers: [[1, 2]]
  link: {delay: 2ms}
origins: {777: 198.18.0.0/16, 666: 198.19.0.0/24}
watch: [198.18.1.1, 198.18.200.1, 198.19.0.1]
defences:
  airs:
    ases: all
    per_as:
      4: {slander: 777}
events:
  - name: twenty hijacks
    hijack:
      by: 666
      prefix: [
        198.18.1.0/24, 198.18.2.0/24, 198.18.3.0/24, 198.18.4.0/24, 198.18.5.0/24,
        198.18.6.0/24, 198.18.7.0/24, 198.18.8.0/24, 198.18.9.0/24, 198.18.10.0/24,
        198.18.11.0/24, 198.18.12.0/24, 198.18.13.0/24, 198.18.14.0/24, 198.18.15.0/24,
        198.18.16.0/24, 198.18.17.0/24, 198.18.18.0/24, 198.18.19.0/24, 198.18.20.0/24]
  - stop: {by: 666}
  - name: forged origin
    hijack: {by: 666, prefix: 198.18.200.0/24, path: [666, 777]}
expect:
  - phase: start
    outcomes: {delivered: all}
    alarms: [{about: 4, reason: without evidence}]
  - {phase: twenty hijacks, fooled: none}
  - {phase: forged origin, fooled: none}
  - {phase: forged origin, address: 198.19.0.1, outcomes: {delivered: all}}
