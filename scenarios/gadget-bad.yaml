name: Bad Gadget
description: >
  After Griffin and others, with AS 777 as the destination. These preferences have no stable state,
  so the routers never settle. Nobody lies, and nobody is accused.
topology:
  links: [[777, 1], [777, 2], [777, 3], [1, 2], [1, 3], [2, 4], [3, 4]]
origins: {777: 198.18.0.0/16}
prefer:
  1: {paths: [[1, 3, 777], [1, 777]], only: true}
  2: {paths: [[2, 1, 777], [2, 777]], only: true}
  3: {paths: [[3, 4, 2, 777], [3, 777]], only: true}
  4: {paths: [[4, 2, 777], [4, 3, 777]], only: true}
defences:
  next_hop: {ases: all}
settings: {timeout: 5s}
expect: {converged: false, alarms: none}
