FROM grafana/grafana:12.1.0
# Copied, not mounted: in a checkout made under a strict umask, the container's user could not read them.
COPY --chown=472:0 provisioning /etc/grafana/provisioning
COPY --chown=472:0 dashboards /etc/grafana/dashboards
