# Link load from the interface counters of snmp_exporter's if_mib module.
#
# Each direction is measured where it leaves, and the port's description (ifAlias) names the far end: "to radio-0".
# Ports with the same description are added up. The counters include the slices' own traffic; docs/telemetry.md shows
# how to leave it out. For remote write, `name` is the record in prometheus/rules.yml.
series:
  - query: sum by (instance, ifAlias) (rate(ifHCOutOctets{ifAlias=~"to .+"}[5m]))
    name: background:sent_bytes
    match: {ifAlias: "to (?P<peer>\\S+).*"}
    source: "{host}"
    target: "{peer}"
    unit: B/s
  # A peer that has no counters of its own is measured on arrival instead: "to radio-0 (unmanaged)".
  - query: sum by (instance, ifAlias) (rate(ifHCInOctets{ifAlias=~"to .+ .unmanaged."}[5m]))
    name: background:received_bytes
    match: {ifAlias: "to (?P<peer>\\S+).*"}
    source: "{peer}"
    target: "{host}"
    unit: B/s

aliases:
  192.0.2.10: edge-0
