# Alerts that wait for hours or days. Run with: promtool test rules tests/deploy/alerts-slow.yml
# Each case has something that must fire, and something just short of it that must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1h
tests:
  - name: newly rejected points, for a day
    interval: 1h
    input_series:
      - series: pvdaemon_outbox_rejected_points
        values: 5 5 5 8x30
    alert_rule_test:
      - {eval_time: 2h, alertname: PvdaemonPointsRejected, exp_alerts: []}
      - eval_time: 4h
        alertname: PvdaemonPointsRejected
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: InfluxDB refused points for good in the last day.
              runbook: docs/runbook.md#pvdaemonpointsrejected
      - {eval_time: 30h, alertname: PvdaemonPointsRejected, exp_alerts: []}

  - name: stale weather for a day, across a restart; not one failed update, nor the group
    interval: 30m
    input_series:
      - series: pvdaemon_site_info{site="bad", kind="site", weather="true", measurements="true"}
        values: 1x50
      - series: pvdaemon_forecast_stale_weather{site="bad"}
        values: 1x19 stale 1x30
      - series: pvdaemon_site_info{site="once", kind="site", weather="true", measurements="true"}
        values: 1x50
      - series: pvdaemon_forecast_stale_weather{site="once"}
        values: 1x43 0x7
      - series: pvdaemon_site_info{site="all", kind="group", weather="false", measurements="false"}
        values: 1x50
      - series: pvdaemon_forecast_stale_weather{site="all"}
        values: 1x50
    alert_rule_test:
      - {eval_time: 22h, alertname: PvdaemonWeatherStale, exp_alerts: []}
      - eval_time: 24h
        alertname: PvdaemonWeatherStale
        exp_alerts:
          - exp_labels: {severity: page, site: bad}
            exp_annotations:
              summary: bad has had no fresh weather for a day.
              runbook: docs/runbook.md#pvdaemonweatherstale

  - name: a meter that stops, one that is a day late, and a site without one
    interval: 30m
    input_series:
      - series: pvdaemon_site_info{site="bad", kind="site", weather="true", measurements="true"}
        values: 1x150
      - series: pvdaemon_measured_until_timestamp_seconds{site="bad"}
        values: 0x150
      - series: pvdaemon_site_info{site="late", kind="site", weather="true", measurements="true"}
        values: 1x150
      - series: pvdaemon_measured_until_timestamp_seconds{site="late"}
        values: 0x114 86400x36
      - series: pvdaemon_site_info{site="unmetered", kind="site", weather="true", measurements="false"}
        values: 1x150
    alert_rule_test:
      - {eval_time: 71h, alertname: PvdaemonMeasurementsStale, exp_alerts: []}
      - eval_time: 74h
        alertname: PvdaemonMeasurementsStale
        exp_alerts:
          - exp_labels: {severity: page, site: bad}
            exp_annotations:
              summary: bad has no measurement from the last three days.
              runbook: docs/runbook.md#pvdaemonmeasurementsstale

  - name: a meter that has never been heard from
    interval: 30m
    input_series:
      - series: pvdaemon_site_info{site="bad", kind="site", weather="true", measurements="true"}
        values: 1x4
    alert_rule_test:
      - {eval_time: 30m, alertname: PvdaemonMeasurementsStale, exp_alerts: []}
      - eval_time: 90m
        alertname: PvdaemonMeasurementsStale
        exp_alerts:
          - exp_labels: {severity: page, site: bad}
            exp_annotations:
              summary: bad has no measurement from the last three days.
              runbook: docs/runbook.md#pvdaemonmeasurementsstale

  - name: one of two weather feeds fails for a day
    interval: 30m
    input_series:
      - series: pvdaemon_source_up{site="roof", source="icon"}
        values: 0x50
      - series: pvdaemon_source_up{site="roof", source="gfs"}
        values: 0x43 1x7
    alert_rule_test:
      - {eval_time: 22h, alertname: PvdaemonSourceFailing, exp_alerts: []}
      - eval_time: 24h
        alertname: PvdaemonSourceFailing
        exp_alerts:
          - exp_labels: {severity: ticket, site: roof, source: icon}
            exp_annotations:
              summary: roof could not read icon for a day.
              runbook: docs/runbook.md#pvdaemonsourcefailing

  - name: training crashes twice or is rejected three times
    interval: 30m
    input_series:
      - series: pvdaemon_job_failures{site="bad", task="training"}
        values: 2x6
      - series: pvdaemon_job_failures{site="once", task="training"}
        values: 1x6
      - series: pvdaemon_job_failures{site="once", task="rescoring"}
        values: 5x6
      - series: pvdaemon_training_rejections{site="worse"}
        values: 3x6
      - series: pvdaemon_training_rejections{site="once"}
        values: 2x6
    alert_rule_test:
      - {eval_time: 90m, alertname: PvdaemonTrainingFailing, exp_alerts: []}
      - eval_time: 150m
        alertname: PvdaemonTrainingFailing
        exp_alerts:
          - exp_labels: {severity: ticket, site: bad}
            exp_annotations:
              summary: 2 trainings in a row gave bad no new models.
              runbook: docs/runbook.md#pvdaemontrainingfailing
          - exp_labels: {severity: ticket, site: worse}
            exp_annotations:
              summary: 3 trainings in a row gave worse no new models.
              runbook: docs/runbook.md#pvdaemontrainingfailing

  - name: half the output pages, and ends two days after the repair
    interval: 1d
    input_series:
      - series: pvdaemon_performance_ratio{site="bad"}
        values: 1 0.5 0.65 1 1
      - series: pvdaemon_performance_ratio{site="cloudy"}
        values: 1 0.62 0.62 1 1
    alert_rule_test:
      - {eval_time: 23h, alertname: PvdaemonPlantUnderproducing, exp_alerts: []}
      - eval_time: 1d
        alertname: PvdaemonPlantUnderproducing
        exp_alerts:
          - exp_labels: {severity: page, site: bad}
            exp_annotations:
              summary: bad reached 50% of what its weather explains, three days running.
              runbook: docs/runbook.md#pvdaemonplantunderproducing
      - eval_time: 60h
        alertname: PvdaemonPlantUnderproducing
        exp_alerts:
          - exp_labels: {severity: page, site: bad}
            exp_annotations:
              summary: bad reached 50% of what its weather explains, three days running.
              runbook: docs/runbook.md#pvdaemonplantunderproducing
      - {eval_time: 74h, alertname: PvdaemonPlantUnderproducing, exp_alerts: []}

  - name: only the day-ahead blend counts, and only with enough hours
    interval: 1h
    input_series:
      - series: pvdaemon_forecast_skill_ratio{site="bad", model="blend", lead_days="1", window="30d"}
        values: -0.05x26
      - series: pvdaemon_forecast_scored_samples{site="bad", model="blend", lead_days="1", window="30d"}
        values: 720x26
      - series: pvdaemon_forecast_skill_ratio{site="good", model="blend", lead_days="1", window="30d"}
        values: 0.05x26
      - series: pvdaemon_forecast_scored_samples{site="good", model="blend", lead_days="1", window="30d"}
        values: 720x26
      - series: pvdaemon_forecast_skill_ratio{site="good", model="physical", lead_days="1", window="30d"}
        values: -1x26
      - series: pvdaemon_forecast_skill_ratio{site="bad", model="blend", lead_days="0", window="30d"}
        values: 0.5x26
      - series: pvdaemon_forecast_skill_ratio{site="new", model="blend", lead_days="1", window="30d"}
        values: -0.5x26
      - series: pvdaemon_forecast_scored_samples{site="new", model="blend", lead_days="1", window="30d"}
        values: 240x26
    alert_rule_test:
      - {eval_time: 23h, alertname: PvdaemonSkillBelowPersistence, exp_alerts: []}
      - eval_time: 25h
        alertname: PvdaemonSkillBelowPersistence
        exp_alerts:
          - exp_labels: {severity: page, site: bad, window: 30d}
            exp_annotations:
              summary: bad was forecast worse than by persistence over 30 days.
              runbook: docs/runbook.md#pvdaemonskillbelowpersistence

  - name: the week's skill falls far below the month's
    interval: 1h
    input_series:
      - series: pvdaemon_forecast_skill_ratio{site="bad", model="blend", lead_days="1", window="30d"}
        values: 0.5x50
      - series: pvdaemon_forecast_scored_samples{site="bad", model="blend", lead_days="1", window="30d"}
        values: 600x50
      - series: pvdaemon_forecast_skill_ratio{site="bad", model="blend", lead_days="1", window="7d"}
        values: 0.1x50
      - series: pvdaemon_forecast_scored_samples{site="bad", model="blend", lead_days="1", window="7d"}
        values: 168x50
      - series: pvdaemon_forecast_skill_ratio{site="good", model="blend", lead_days="1", window="30d"}
        values: 0.5x50
      - series: pvdaemon_forecast_scored_samples{site="good", model="blend", lead_days="1", window="30d"}
        values: 600x50
      - series: pvdaemon_forecast_skill_ratio{site="good", model="blend", lead_days="1", window="7d"}
        values: 0.25x50
      - series: pvdaemon_forecast_scored_samples{site="good", model="blend", lead_days="1", window="7d"}
        values: 168x50
      - series: pvdaemon_forecast_skill_ratio{site="gappy", model="blend", lead_days="1", window="30d"}
        values: 0.5x50
      - series: pvdaemon_forecast_scored_samples{site="gappy", model="blend", lead_days="1", window="30d"}
        values: 600x50
      - series: pvdaemon_forecast_skill_ratio{site="gappy", model="blend", lead_days="1", window="7d"}
        values: 0.1x50
      - series: pvdaemon_forecast_scored_samples{site="gappy", model="blend", lead_days="1", window="7d"}
        values: 48x50
    alert_rule_test:
      - {eval_time: 47h, alertname: PvdaemonSkillDropped, exp_alerts: []}
      - eval_time: 49h
        alertname: PvdaemonSkillDropped
        exp_alerts:
          - exp_labels: {severity: ticket, site: bad}
            exp_annotations:
              summary: The week's skill at bad is 0.40 below the month's.
              runbook: docs/runbook.md#pvdaemonskilldropped

  - name: bias of either sign, for a week
    interval: 1h
    input_series:
      - series: pvdaemon_forecast_bias_ratio{site="high", model="blend", lead_days="1", window="30d"}
        values: 0.035x170
      - series: pvdaemon_forecast_scored_samples{site="high", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_bias_ratio{site="low", model="blend", lead_days="1", window="30d"}
        values: -0.035x170
      - series: pvdaemon_forecast_scored_samples{site="low", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_bias_ratio{site="good", model="blend", lead_days="1", window="30d"}
        values: 0.025x170
      - series: pvdaemon_forecast_scored_samples{site="good", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_bias_ratio{site="new", model="blend", lead_days="1", window="30d"}
        values: 0.1x170
      - series: pvdaemon_forecast_scored_samples{site="new", model="blend", lead_days="1", window="30d"}
        values: 240x170
    alert_rule_test:
      - {eval_time: 167h, alertname: PvdaemonLastingBias, exp_alerts: []}
      - eval_time: 169h
        alertname: PvdaemonLastingBias
        exp_alerts:
          - exp_labels: {severity: ticket, site: high, window: 30d}
            exp_annotations:
              summary: The forecast for high leans by over 3% of nominal power.
              runbook: docs/runbook.md#pvdaemonlastingbias
          - exp_labels: {severity: ticket, site: low, window: 30d}
            exp_annotations:
              summary: The forecast for low leans by over 3% of nominal power.
              runbook: docs/runbook.md#pvdaemonlastingbias

  - name: intervals too narrow or too wide, for a week
    interval: 1h
    input_series:
      - series: pvdaemon_forecast_coverage_ratio{site="narrow", model="blend", lead_days="1", window="30d"}
        values: 0.65x170
      - series: pvdaemon_forecast_scored_samples{site="narrow", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_coverage_ratio{site="wide", model="blend", lead_days="1", window="30d"}
        values: 0.95x170
      - series: pvdaemon_forecast_scored_samples{site="wide", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_coverage_ratio{site="good", model="blend", lead_days="1", window="30d"}
        values: 0.69x170
      - series: pvdaemon_forecast_scored_samples{site="good", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_coverage_ratio{site="new", model="blend", lead_days="1", window="30d"}
        values: 0.3x170
      - series: pvdaemon_forecast_scored_samples{site="new", model="blend", lead_days="1", window="30d"}
        values: 240x170
    alert_rule_test:
      - {eval_time: 167h, alertname: PvdaemonCoverageOff, exp_alerts: []}
      - eval_time: 169h
        alertname: PvdaemonCoverageOff
        exp_alerts:
          - exp_labels: {severity: ticket, site: narrow, window: 30d}
            exp_annotations:
              summary: P10 to P90 at narrow holds far from 80% of the daylight hours.
              runbook: docs/runbook.md#pvdaemoncoverageoff
          - exp_labels: {severity: ticket, site: wide, window: 30d}
            exp_annotations:
              summary: P10 to P90 at wide holds far from 80% of the daylight hours.
              runbook: docs/runbook.md#pvdaemoncoverageoff

  - name: longer leads neither raise an alert nor hide one
    interval: 1h
    input_series:
      - series: pvdaemon_forecast_skill_ratio{site="roof", model="blend", lead_days="1", window="30d"}
        values: 0.5x170
      - series: pvdaemon_forecast_skill_ratio{site="roof", model="blend", lead_days="1", window="7d"}
        values: 0.5x170
      - series: pvdaemon_forecast_coverage_ratio{site="roof", model="blend", lead_days="1", window="30d"}
        values: 0.8x170
      - series: pvdaemon_forecast_scored_samples{site="roof", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_scored_samples{site="roof", model="blend", lead_days="1", window="7d"}
        values: 168x170
      - series: pvdaemon_forecast_skill_ratio{site="roof", model="blend", lead_days="2", window="30d"}
        values: -0.1x170
      - series: pvdaemon_forecast_skill_ratio{site="roof", model="blend", lead_days="2", window="7d"}
        values: -0.9x170
      - series: pvdaemon_forecast_coverage_ratio{site="roof", model="blend", lead_days="2", window="30d"}
        values: 0.5x170
      - series: pvdaemon_forecast_scored_samples{site="roof", model="blend", lead_days="2", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_skill_ratio{site="roof", model="blend", lead_days="10", window="30d"}
        values: -0.1x170
      - series: pvdaemon_forecast_skill_ratio{site="roof", model="blend", lead_days="10", window="7d"}
        values: -0.9x170
      - series: pvdaemon_forecast_coverage_ratio{site="roof", model="blend", lead_days="10", window="30d"}
        values: 0.5x170
      - series: pvdaemon_forecast_scored_samples{site="roof", model="blend", lead_days="10", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_skill_ratio{site="bad", model="blend", lead_days="1", window="30d"}
        values: -0.1x170
      - series: pvdaemon_forecast_scored_samples{site="bad", model="blend", lead_days="1", window="30d"}
        values: 720x170
      - series: pvdaemon_forecast_skill_ratio{site="bad", model="blend", lead_days="10", window="30d"}
        values: 0.4x170
    alert_rule_test:
      - {eval_time: 169h, alertname: PvdaemonSkillDropped, exp_alerts: []}
      - {eval_time: 169h, alertname: PvdaemonCoverageOff, exp_alerts: []}
      - eval_time: 169h
        alertname: PvdaemonSkillBelowPersistence
        exp_alerts:
          - exp_labels: {severity: page, site: bad, window: 30d}
            exp_annotations:
              summary: bad was forecast worse than by persistence over 30 days.
              runbook: docs/runbook.md#pvdaemonskillbelowpersistence
