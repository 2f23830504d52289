FROM prom/prometheus:v3.5.0
# Copied, not mounted: in a checkout made under a strict umask, the container's user could not read them.
COPY --chown=65534:65534 prometheus.yml alerts.yml /etc/prometheus/
