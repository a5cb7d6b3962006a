# Alerts that wait for minutes. Run with: promtool test rules tests/deploy/alerts-quick.yml
# Each case has something that must fire, and something just short of it that must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 5m
tests:
  - name: a restart is quiet, and a daemon that stays down is not
    interval: 5m
    input_series:
      - series: up{job="pvdaemon"}
        values: 1 0 0 1 0 0 0
    alert_rule_test:
      - {eval_time: 10m, alertname: PvdaemonAbsent, exp_alerts: []}
      - {eval_time: 25m, alertname: PvdaemonAbsent, exp_alerts: []}
      - eval_time: 30m
        alertname: PvdaemonAbsent
        exp_alerts:
          - exp_labels: {severity: page, job: pvdaemon}
            exp_annotations:
              summary: Prometheus cannot reach pvdaemon.
              runbook: docs/runbook.md#pvdaemonabsent

  - name: a daemon that is not even a target is absent
    interval: 5m
    input_series:
      - series: up{job="other"}
        values: 1x3
    alert_rule_test:
      - eval_time: 10m
        alertname: PvdaemonAbsent
        exp_alerts:
          - exp_labels: {severity: page, job: pvdaemon}
            exp_annotations:
              summary: Prometheus cannot reach pvdaemon.
              runbook: docs/runbook.md#pvdaemonabsent

  - name: a scheduler that stays stuck
    interval: 5m
    input_series:
      - series: pvdaemon_scheduler_healthy
        values: 1 0 1 0 0 0
    alert_rule_test:
      - {eval_time: 15m, alertname: PvdaemonSchedulerStuck, exp_alerts: []}
      - eval_time: 25m
        alertname: PvdaemonSchedulerStuck
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: pvdaemon answers, but starts no runs.
              runbook: docs/runbook.md#pvdaemonschedulerstuck

  - name: an outbox that is stuck, one that drains and one that is busy
    interval: 5m
    input_series:
      - series: pvdaemon_outbox_points{instance="stuck"}
        values: 400x20
      - series: pvdaemon_outbox_oldest_timestamp_seconds{instance="stuck"}
        values: 0x20
      - series: pvdaemon_outbox_points{instance="draining"}
        values: 9000-100x20
      - series: pvdaemon_outbox_oldest_timestamp_seconds{instance="draining"}
        values: 0x20
      - series: pvdaemon_outbox_points{instance="busy"}
        values: 100+100x20
      - series: pvdaemon_outbox_oldest_timestamp_seconds{instance="busy"}
        values: 0+300x20
    alert_rule_test:
      - {eval_time: 60m, alertname: PvdaemonOutboxGrowing, exp_alerts: []}
      - eval_time: 75m
        alertname: PvdaemonOutboxGrowing
        exp_alerts:
          - exp_labels: {severity: page, instance: stuck}
            exp_annotations:
              summary: 400 points wait for InfluxDB, some for over an hour.
              runbook: docs/runbook.md#pvdaemonoutboxgrowing

  - name: a disk that fills
    interval: 5m
    input_series:
      - series: pvdaemon_state_free_bytes
        values: 260e6x5 200e6x5
    alert_rule_test:
      - {eval_time: 25m, alertname: PvdaemonDiskNearlyFull, exp_alerts: []}
      - eval_time: 50m
        alertname: PvdaemonDiskNearlyFull
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: The state folder has 200MB left.
              runbook: docs/runbook.md#pvdaemondisknearlyfull

  - name: a typing error that is mended at once, and one that is left
    interval: 5m
    input_series:
      - series: pvdaemon_settings_reload_successful
        values: 0 0 1 0x5
    alert_rule_test:
      - {eval_time: 20m, alertname: PvdaemonSettingsRefused, exp_alerts: []}
      - eval_time: 35m
        alertname: PvdaemonSettingsRefused
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: The settings on disk are bad, and pvdaemon would not start with them.
              runbook: docs/runbook.md#pvdaemonsettingsrefused

  - name: the deadline passes, and the forecast comes late
    interval: 5m
    input_series:
      - series: pvdaemon_forecast_overdue{site="bad"}
        values: 0 1 1 0
      - series: pvdaemon_forecast_overdue{site="good"}
        values: 0x3
    alert_rule_test:
      - {eval_time: 0m, alertname: PvdaemonForecastOverdue, exp_alerts: []}
      - eval_time: 5m
        alertname: PvdaemonForecastOverdue
        exp_alerts:
          - exp_labels: {severity: page, site: bad}
            exp_annotations:
              summary: bad has no forecast, and the deadline has passed.
              runbook: docs/runbook.md#pvdaemonforecastoverdue
      - {eval_time: 15m, alertname: PvdaemonForecastOverdue, exp_alerts: []}

  - name: a fallback is below the best that a site's sources allow
    interval: 5m
    input_series:
      - series: pvdaemon_site_info{site="bad", kind="site", weather="true", measurements="true"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="bad"}
        values: 1x8
      - series: pvdaemon_site_info{site="good", kind="site", weather="true", measurements="true"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="good"}
        values: 0x8
      - series: pvdaemon_site_info{site="unmetered", kind="site", weather="true", measurements="false"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="unmetered"}
        values: 1x8
      - series: pvdaemon_site_info{site="unmetered-bad", kind="site", weather="true", measurements="false"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="unmetered-bad"}
        values: 2x8
      - series: pvdaemon_site_info{site="no-weather", kind="site", weather="false", measurements="true"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="no-weather"}
        values: 2x8
      - series: pvdaemon_site_info{site="no-weather-bad", kind="site", weather="false", measurements="true"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="no-weather-bad"}
        values: 3x8
      - series: pvdaemon_site_info{site="bare", kind="site", weather="false", measurements="false"}
        values: 1x8
      - series: pvdaemon_forecast_fallback_level{site="bare"}
        values: 3x8
    alert_rule_test:
      - {eval_time: 25m, alertname: PvdaemonOnFallback, exp_alerts: []}
      - eval_time: 35m
        alertname: PvdaemonOnFallback
        exp_alerts:
          - exp_labels: {severity: ticket, site: bad}
            exp_annotations:
              summary: bad is forecast at fallback level 1.
              runbook: docs/runbook.md#pvdaemononfallback
          - exp_labels: {severity: ticket, site: unmetered-bad}
            exp_annotations:
              summary: unmetered-bad is forecast at fallback level 2.
              runbook: docs/runbook.md#pvdaemononfallback
          - exp_labels: {severity: ticket, site: no-weather-bad}
            exp_annotations:
              summary: no-weather-bad is forecast at fallback level 3.
              runbook: docs/runbook.md#pvdaemononfallback

  - name: intraday updates stop, are late once, and rest at night
    interval: 5m
    input_series:
      - series: pvdaemon_intraday_overdue{site="stopped"}
        values: 0 1 1 1 0
      - series: pvdaemon_intraday_overdue{site="late"}
        values: 0 1 0 1 0
      - series: pvdaemon_intraday_overdue{site="night"}
        values: 0x4
    alert_rule_test:
      - {eval_time: 10m, alertname: PvdaemonIntradayStopped, exp_alerts: []}
      - eval_time: 15m
        alertname: PvdaemonIntradayStopped
        exp_alerts:
          - exp_labels: {severity: page, site: stopped}
            exp_annotations:
              summary: stopped gets no intraday updates, though the sun is up.
              runbook: docs/runbook.md#pvdaemonintradaystopped
      - {eval_time: 20m, alertname: PvdaemonIntradayStopped, exp_alerts: []}

  - name: each problem of the data raises its own alert, through a restart, until it is mended
    interval: 5m
    input_series:
      - series: pvdaemon_site_problem{site="watts", code="size_mismatch"}
        values: 1x4 stale _ 1x6 stale
      - series: pvdaemon_site_problem{site="frozen", code="only_flagged"}
        values: 1x4 stale _ 1x6 stale
      - series: pvdaemon_site_problem{site="moved", code="data_set_aside"}
        values: 1x4 stale _ 1x6 stale
      - series: pvdaemon_site_problem{site="brief", code="size_mismatch"}
        values: 1x6 stale
      - series: pvdaemon_site_problem{site="brief", code="only_flagged"}
        values: 1x6 stale
      - series: pvdaemon_site_problem{site="brief", code="data_set_aside"}
        values: 1x6 stale
      - series: pvdaemon_site_problem{site="stray", code="stray_stamps"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 55m, alertname: PvdaemonSizeMismatch, exp_alerts: []}
      - eval_time: 60m
        alertname: PvdaemonSizeMismatch
        exp_alerts:
          - exp_labels: {severity: ticket, site: watts}
            exp_annotations:
              summary: >-
                The output of watts is far from its nameplate. Suspect the unit, a missing
                inverter or dc_kw.
              runbook: docs/runbook.md#pvdaemonsizemismatch
      - {eval_time: 90m, alertname: PvdaemonSizeMismatch, exp_alerts: []}
      - {eval_time: 55m, alertname: PvdaemonMeterOnlyFlagged, exp_alerts: []}
      - eval_time: 60m
        alertname: PvdaemonMeterOnlyFlagged
        exp_alerts:
          - exp_labels: {severity: page, site: frozen}
            exp_annotations:
              summary: >-
                The meter of frozen gives only flagged hours. Suspect a frozen logger, a stopped
                plant or the unit.
              runbook: docs/runbook.md#pvdaemonmeteronlyflagged
      - {eval_time: 90m, alertname: PvdaemonMeterOnlyFlagged, exp_alerts: []}
      - {eval_time: 55m, alertname: PvdaemonDataSetAside, exp_alerts: []}
      - eval_time: 60m
        alertname: PvdaemonDataSetAside
        exp_alerts:
          - exp_labels: {severity: ticket, site: moved}
            exp_annotations:
              summary: Stored data of moved disagrees with its source, and was set aside.
              runbook: docs/runbook.md#pvdaemondatasetaside
      - {eval_time: 90m, alertname: PvdaemonDataSetAside, exp_alerts: []}

  - name: a correction that is in service within the hour, and one that never is
    interval: 5m
    input_series:
      - series: pvdaemon_forecast_settings_corrected{site="stuck"}
        values: 1x30
      - series: pvdaemon_forecast_settings_corrected{site="healed"}
        values: 1x12 stale
    alert_rule_test:
      - {eval_time: 115m, alertname: PvdaemonCorrectionNotInService, exp_alerts: []}
      - eval_time: 120m
        alertname: PvdaemonCorrectionNotInService
        exp_alerts:
          - exp_labels: {severity: ticket, site: stuck}
            exp_annotations:
              summary: The forecast for stuck still rests on settings since corrected.
              runbook: docs/runbook.md#pvdaemoncorrectionnotinservice

  - name: climatology past the weather's end is no fallback
    interval: 5m
    input_series:
      - series: pvdaemon_site_info{site="roof", kind="site", weather="true", measurements="true"}
        values: 1x12
      - series: pvdaemon_forecast_fallback_level{site="roof"}
        values: 0x12
      - series: pvdaemon_forecast_lead_fallback_level{site="roof", lead_days="14"}
        values: 4x12
    alert_rule_test:
      - {eval_time: 60m, alertname: PvdaemonOnFallback, exp_alerts: []}
