name: Inconsistent Policy
description: >
  Figure 3 of Thomas and Hirsch. AS 666 draws AS 1's traffic with a path that exists, and sends
  just enough along it to satisfy AS 777. AS 777 passes the query on, and AS 2 sees the rest.
topology:
  links: [[1, 666], [1, 777], [2, 666], [777, 666], [777, 2]]
origins: {777: 198.18.0.0/16}
prefer:
  666: [[666, 2, 777], [666, 777]]
  1: [[1, 666, 777], [1, 777]]
  2: [[2, 777]]
defences:
  next_hop: {ases: all}
events:
  - lie: {by: 666, prefix: 198.18.0.0/16, path: [666, 777], to: 1, cover: 1%}
expect:
  - phase: start
    alarms: none
    routes:
      666: {198.18.0.0/16: [666, 2, 777]}
      1: {198.18.0.0/16: [1, 777]}
      2: {198.18.0.0/16: [2, 777]}
  - fooled: [1]
    alarms:
      - {by: 2, about: 666, reason: line 16, within: 3s}
    paths: {1: [1, 666, 2, 777]}
    routes:
      1: {198.18.0.0/16: [1, 666, 777]}
      666: {198.18.0.0/16: [666, 2, 777]}
