name: Bowtie
description: >
  Figure 4 of Thomas and Hirsch, with n as AS 20 and c as AS 30. AS 666 claims a longer path, so that
  AS 30 comes to it directly. Nobody notices: all queries must cross AS 666, which drops them.
topology:
  links: [[777, 1], [1, 666], [777, 666], [666, 20], [30, 20], [30, 666]]
origins: {777: 198.18.0.0/16}
prefer:
  666: [[666, 777], [666, 1, 777]]
  1: [[1, 777]]
  20: [[20, 666, 777], [20, 666, 1, 777]]
  30: [[30, 20, 666, 777], [30, 666, 777], [30, 666, 1, 777], [30, 20, 666, 1, 777]]
defences:
  next_hop: {ases: all}
events:
  - lie: {by: 666, prefix: 198.18.0.0/16, path: [666, 1, 777], to: [20, 30]}
expect:
  - phase: start
    alarms: none
    routes:
      666: {198.18.0.0/16: [666, 777]}
      20: {198.18.0.0/16: [20, 666, 777]}
      30: {198.18.0.0/16: [30, 20, 666, 777]}
      1: {198.18.0.0/16: [1, 777]}
  - fooled: [20, 30]
    alarms: none
    paths: {30: [30, 666, 777]}
    routes:
      30: {198.18.0.0/16: [30, 666, 1, 777]}
      666: {198.18.0.0/16: [666, 777]}
