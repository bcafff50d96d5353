name: A malicious hub under S-BGP
description: >
  AS 666 forges a route to a part of AS 777's prefix.
  S-BGP has no hubs, and wants AS 777's own signature. Compare dttm-malicious-hub.
topology: {file: two-alliances.as-rel}
origins: {777: 198.18.0.0/16}
defences:
  sbgp: {ases: all}
events:
  - hijack: {by: 666, prefix: 198.18.3.0/24, path: [666, 777]}
expect:
  fooled: none
  alarms: {about: 666, reason: AS 777 has not signed}
