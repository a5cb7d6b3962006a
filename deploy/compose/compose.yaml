# Run ./make-secrets once, describe your plant in config/pvdaemon.toml, then: docker compose up -d
# To see filled dashboards first, with nothing to edit: make compose-demo
name: pvdaemon

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-daemon: &daemon
  <<: *service
  build:
    context: ../..
    # Each is passed on only if it is set in your environment.
    args: [TORCH_INDEX_URL, PIP_INDEX_URL]
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  stop_grace_period: 1m
  environment:
    PVDAEMON_INFLUXDB__URL: http://influxdb:8086
    PVDAEMON_INFLUXDB__ORG: pvdaemon
    PVDAEMON_INFLUXDB__BUCKET: pv
    PVDAEMON_INFLUXDB__QUARTER_HOURS: "true"
    PVDAEMON_INFLUXDB__TOKEN_FILE: /run/secrets/influxdb-token
  secrets: [influxdb-token]

services:
  pvdaemon:
    <<: *daemon
    volumes:
      - ./config:/etc/pvdaemon:ro
      - pvdaemon:/var/lib/pvdaemon
    ports: ["127.0.0.1:9750:9750"]

  # A real plant's past, moved to the present, with a simulated weather forecast.
  pvdaemon-demo:
    <<: *daemon
    profiles: [demo]
    command: [demo, --today, --influxdb, --listen, "0.0.0.0:9750"]
    depends_on: [influxdb, prometheus, alertmanager, grafana]
    ports: ["127.0.0.1:9751:9750"]

  influxdb:
    <<: *service
    image: influxdb:2.7.12
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: pvdaemon
      DOCKER_INFLUXDB_INIT_BUCKET: pv
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /run/secrets/influxdb-password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /run/secrets/influxdb-token
      INFLUXD_REPORTING_DISABLED: "true"
    secrets: [influxdb-password, influxdb-token]
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    ports: ["127.0.0.1:8086:8086"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    read_only: true
    cap_drop: [ALL]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=400d
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    read_only: true
    cap_drop: [ALL]
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ../prometheus:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    cap_drop: [ALL]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    secrets: [grafana-password, influxdb-token]
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/pvdaemon.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/pvdaemon.yml:ro
      - ../grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  grafana-password: {file: secrets/grafana-password}
  influxdb-password: {file: secrets/influxdb-password}
  influxdb-token: {file: secrets/influxdb-token}

volumes:
  alertmanager: {}
  grafana: {}
  influxdb: {}
  influxdb-config: {}
  prometheus: {}
  pvdaemon: {}
