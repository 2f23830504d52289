apiVersion: 1
providers:
  - name: Slicewright
    type: file
    options: {path: /etc/grafana/dashboards}
