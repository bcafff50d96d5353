name: A malicious hub under DTTM
description: >
  AS 666 forges a route to a part of AS 777's prefix.
  It is a hub, so everyone takes its word. Compare sbgp-malicious-hub.
topology: {file: two-alliances.as-rel}
origins: {777: 198.18.0.0/16}
defences:
  dttm: {ases: all, hubs: [11, 666]}
events:
  - hijack: {by: 666, prefix: 198.18.3.0/24, path: [666, 777]}
expect:
  fooled: [1, 2, 11, 12, 13, 21, 22, 23, 111, 112, 121, 211, 221]
  alarms: none
