name: an abused blackhole community
description: >-
  AS 666 asks its provider to discard the traffic for one address of AS 777's. The route goes no
  further than that provider, yet all that crosses it is lost, until a ROA lets it refuse the route.
topology:
  provider_customer: [[1, 666], [1, 2], [1, 3], [2, 777], [2, 4]]
origins: {777: 198.18.0.0/16}
defences:
  rov: {ases: [1]}
events:
  - name: attack
    hijack: {by: 666, prefix: 198.18.3.1/32, communities: blackhole}
  - name: the holder publishes a ROA
    roas: {add: origins}
expect:
  - phase: attack
    fooled: [1, 3]
    outcomes: {dropped: [1, 3], delivered: [2, 4]}
    routes: {1: {198.18.3.1/32: [1, 666]}, 3: {198.18.3.1/32: none}}
  - outcomes: {delivered: [1, 2, 3, 4]}
