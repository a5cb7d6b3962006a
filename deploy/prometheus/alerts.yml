# The one source of the alerts. After a change, `make generated` rewrites the PrometheusRule, and
# benchmarks/alerts.py measures how often they fire. docs/runbook.md says what to do about each.
#
# A `page` needs someone today; a `ticket` can wait for the next working day. Slow alerts read
# through last_over_time, so that a restart of the daemon neither ends them nor resets their clock.
groups:
  - name: pvdaemon-service
    rules:
      - alert: PvdaemonAbsent
        expr: up{job="pvdaemon"} == 0 or absent(up{job="pvdaemon"})
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Prometheus cannot reach pvdaemon.
          runbook: docs/runbook.md#pvdaemonabsent

      - alert: PvdaemonSchedulerStuck
        expr: pvdaemon_scheduler_healthy == 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: pvdaemon answers, but starts no runs.
          runbook: docs/runbook.md#pvdaemonschedulerstuck

      # An hour, so that a morning forecast held up at 09:00 pages before its deadline.
      - alert: PvdaemonOutboxGrowing
        expr: |
          pvdaemon_outbox_points
          and time() - pvdaemon_outbox_oldest_timestamp_seconds > 3600
          and delta(pvdaemon_outbox_points[30m]) >= 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} points wait for InfluxDB, some for over an hour."
          runbook: docs/runbook.md#pvdaemonoutboxgrowing

      - alert: PvdaemonPointsRejected
        expr: delta(pvdaemon_outbox_rejected_points[1d]) > 0
        labels: {severity: ticket}
        annotations:
          summary: InfluxDB refused points for good in the last day.
          runbook: docs/runbook.md#pvdaemonpointsrejected

      - alert: PvdaemonDiskNearlyFull
        expr: pvdaemon_state_free_bytes < 250e6
        for: 15m
        labels: {severity: page}
        annotations:
          summary: The state folder has {{ $value | humanize }}B left.
          runbook: docs/runbook.md#pvdaemondisknearlyfull

      - alert: PvdaemonSettingsRefused
        expr: pvdaemon_settings_reload_successful == 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The settings on disk are bad, and pvdaemon would not start with them.
          runbook: docs/runbook.md#pvdaemonsettingsrefused

  - name: pvdaemon-forecasts
    rules:
      - alert: PvdaemonForecastOverdue
        expr: max by (site) (pvdaemon_forecast_overdue) == 1
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.site }} has no forecast, and the deadline has passed."
          runbook: docs/runbook.md#pvdaemonforecastoverdue

      # A site without weather or measurements is never asked for more than its sources allow.
      - alert: PvdaemonOnFallback
        expr: |
          max by (site) (
            pvdaemon_forecast_fallback_level > 0
              and on (site) pvdaemon_site_info{weather="true", measurements="true"}
            or pvdaemon_forecast_fallback_level > 1
              and on (site) pvdaemon_site_info{weather="true"}
            or pvdaemon_forecast_fallback_level > 2
              and on (site) pvdaemon_site_info{measurements="true"}
          )
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.site }} is forecast at fallback level {{ $value }}."
          runbook: docs/runbook.md#pvdaemononfallback

      # Longer than from one day's update to the next morning, so one failed fetch does not page.
      - alert: PvdaemonWeatherStale
        expr: |
          max by (site) (last_over_time(pvdaemon_forecast_stale_weather[1h])) == 1
          and on (site) last_over_time(pvdaemon_site_info{kind="site"}[1h])
        for: 23h
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.site }} has had no fresh weather for a day."
          runbook: docs/runbook.md#pvdaemonweatherstale

      # Only whole days are read, so a feed that delivers a day late is up to 57 hours behind.
      - alert: PvdaemonMeasurementsStale
        expr: |
          max by (site) (last_over_time(pvdaemon_site_info{measurements="true"}[1h]))
          unless on (site)
            time() - last_over_time(pvdaemon_measured_until_timestamp_seconds[1h]) < 72 * 3600
        for: 1h
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.site }} has no measurement from the last three days."
          runbook: docs/runbook.md#pvdaemonmeasurementsstale

      - alert: PvdaemonSourceFailing
        expr: max by (site, source) (last_over_time(pvdaemon_source_up[1h])) == 0
        for: 23h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.site }} could not read {{ $labels.source }} for a day."
          runbook: docs/runbook.md#pvdaemonsourcefailing

      - alert: PvdaemonTrainingFailing
        expr: |
          max by (site) (last_over_time(pvdaemon_job_failures{task="training"}[1h])) >= 2
          or max by (site) (last_over_time(pvdaemon_training_rejections[1h])) >= 3
        for: 2h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $value }} trainings in a row gave {{ $labels.site }} no new models."
          runbook: docs/runbook.md#pvdaemontrainingfailing

      # Held for two days, so that a plant near the threshold pages once.
      - alert: PvdaemonPlantUnderproducing
        expr: max by (site) (min_over_time(pvdaemon_performance_ratio[2d])) < 0.6
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $labels.site }} reached {{ $value | humanizePercentage }} of what its weather
            explains, three days running.
          runbook: docs/runbook.md#pvdaemonplantunderproducing

      # The metric is 0 at night, and absent without `schedule.intraday_minutes`.
      - alert: PvdaemonIntradayStopped
        expr: max by (site) (pvdaemon_intraday_overdue) == 1
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.site }} gets no intraday updates, though the sun is up."
          runbook: docs/runbook.md#pvdaemonintradaystopped

  # These series exist only while the problem holds. They are read back over 15 minutes, which
  # bridges a restart, and must hold for longer than that.
  - name: pvdaemon-data
    rules:
      - alert: PvdaemonSizeMismatch
        expr: max by (site) (last_over_time(pvdaemon_site_problem{code="size_mismatch"}[15m])) == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: >-
            The output of {{ $labels.site }} is far from its nameplate. Suspect the unit, a missing
            inverter or dc_kw.
          runbook: docs/runbook.md#pvdaemonsizemismatch

      - alert: PvdaemonMeterOnlyFlagged
        expr: max by (site) (last_over_time(pvdaemon_site_problem{code="only_flagged"}[15m])) == 1
        for: 1h
        labels: {severity: page}
        annotations:
          summary: >-
            The meter of {{ $labels.site }} gives only flagged hours. Suspect a frozen logger, a
            stopped plant or the unit.
          runbook: docs/runbook.md#pvdaemonmeteronlyflagged

      - alert: PvdaemonDataSetAside
        expr: max by (site) (last_over_time(pvdaemon_site_problem{code="data_set_aside"}[15m])) == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: Stored data of {{ $labels.site }} disagrees with its source, and was set aside.
          runbook: docs/runbook.md#pvdaemondatasetaside

      - alert: PvdaemonCorrectionNotInService
        expr: max by (site) (last_over_time(pvdaemon_forecast_settings_corrected[15m])) == 1
        for: 2h
        labels: {severity: ticket}
        annotations:
          summary: The forecast for {{ $labels.site }} still rests on settings since corrected.
          runbook: docs/runbook.md#pvdaemoncorrectionnotinservice

  # Of the published day-ahead forecast, once two thirds of a window's hours are scored.
  - name: pvdaemon-accuracy
    rules:
      - record: site_window:pvdaemon_forecast_scored_samples:enough
        expr: |
          max by (site, window) (
            last_over_time(
              pvdaemon_forecast_scored_samples{model="blend", lead_days="1", window="7d"}[1h]
            ) >= 112
            or last_over_time(
              pvdaemon_forecast_scored_samples{model="blend", lead_days="1", window="30d"}[1h]
            ) >= 480
          )

      - record: site_window:pvdaemon_forecast_skill_ratio:day_ahead
        expr: |
          max by (site, window) (
            last_over_time(pvdaemon_forecast_skill_ratio{model="blend", lead_days="1"}[1h])
          ) and site_window:pvdaemon_forecast_scored_samples:enough

      - alert: PvdaemonSkillBelowPersistence
        expr: site_window:pvdaemon_forecast_skill_ratio:day_ahead{window="30d"} < 0
        for: 1d
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.site }} was forecast worse than by persistence over 30 days."
          runbook: docs/runbook.md#pvdaemonskillbelowpersistence

      - alert: PvdaemonSkillDropped
        expr: |
          site_window:pvdaemon_forecast_skill_ratio:day_ahead{window="30d"}
          - on (site) site_window:pvdaemon_forecast_skill_ratio:day_ahead{window="7d"} > 0.3
        for: 2d
        labels: {severity: ticket}
        annotations:
          summary: >-
            The week's skill at {{ $labels.site }} is {{ $value | printf "%.2f" }} below the month's.
          runbook: docs/runbook.md#pvdaemonskilldropped

      - alert: PvdaemonLastingBias
        expr: |
          abs(max by (site, window) (
            last_over_time(
              pvdaemon_forecast_bias_ratio{model="blend", lead_days="1", window="30d"}[1h]
            )
          )) > 0.03
          and site_window:pvdaemon_forecast_scored_samples:enough
        for: 7d
        labels: {severity: ticket}
        annotations:
          summary: The forecast for {{ $labels.site }} leans by over 3% of nominal power.
          runbook: docs/runbook.md#pvdaemonlastingbias

      - alert: PvdaemonCoverageOff
        expr: |
          abs(max by (site, window) (
            last_over_time(
              pvdaemon_forecast_coverage_ratio{model="blend", lead_days="1", window="30d"}[1h]
            )
          ) - 0.8) > 0.13
          and site_window:pvdaemon_forecast_scored_samples:enough
        for: 7d
        labels: {severity: ticket}
        annotations:
          summary: P10 to P90 at {{ $labels.site }} holds far from 80% of the daylight hours.
          runbook: docs/runbook.md#pvdaemoncoverageoff
