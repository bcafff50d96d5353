name: DTTM against a hijacker, and against a leak
description: >
  AS 666 has a valid key, and tries all that it can with it. Its providers refuse every route.
  Then it leaks a route whose signatures are all true, which no signing scheme can stop.
topology: {file: two-alliances.as-rel}
origins: {777: [198.18.0.0/16, 198.19.0.0/16]}
defences:
  dttm: {ases: all}
events:
  - name: hijack
    hijack: {by: 666, prefix: [198.18.0.0/16, 198.18.3.0/24]}
  - name: forged origin
    hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 777]}
  - name: stripped
    hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 777], evidence: strip}
  - name: shortened and spliced
    hijack: {by: 666, prefix: 198.18.0.0/16, path: [666, 2, 21, 777], evidence: splice}
  - stop: {by: 666}
  - withdraw: {by: 777, prefix: 198.19.0.0/16}
  - name: replayed
    hijack: {by: 666, prefix: 198.19.0.0/16, path: [666, 22, 2, 21, 777], evidence: replay}
  - stop: {by: 666}
  - name: leak
    leak: {by: 666, prefix: 198.18.0.0/16}
watch: [198.18.3.1, 198.19.0.1]
expect:
  - {phase: start, outcomes: {delivered: all}, alarms: none}
  - {phase: hijack, fooled: none, alarms: {about: 666, reason: does not have this prefix}}
  - {phase: forged origin, fooled: none, alarms: {about: 666, reason: AS 777 has not signed}}
  - {phase: stripped, fooled: none, alarms: {about: 666, reason: stripped}}
  - {phase: shortened and spliced, fooled: none, alarms: {about: 666, reason: did not sign}}
  - {phase: replayed, fooled: none, alarms: {by: 12, about: 666, reason: replayed}}
  - {phase: leak, address: 198.18.3.1, fooled: [1, 11, 12, 13, 111, 112, 121], alarms: none}
