route:
  receiver: ticket
  # One message for a whole fleet under snow, not one for each site.
  group_by: [alertname]
  group_wait: 5m
  repeat_interval: 4d
  routes:
    - matchers: [severity="page"]
      receiver: page
      group_wait: 30s
      repeat_interval: 1d

# Until these name a destination, alerts show only on Alertmanager's own page.
receivers:
  - name: page
    # webhook_configs:
    #   - url: https://pager.example.com/hook
  - name: ticket

# A cause that is known hides its effects on the same site.
inhibit_rules:
  - source_matchers: [alertname="PvdaemonWeatherStale"]
    target_matchers:
      - alertname=~"PvdaemonOnFallback|PvdaemonSkillDropped|PvdaemonSkillBelowPersistence"
    equal: [site]
  - source_matchers: [alertname=~"PvdaemonSizeMismatch|PvdaemonMeterOnlyFlagged"]
    target_matchers:
      - alertname=~"PvdaemonOnFallback|PvdaemonSkillDropped|PvdaemonLastingBias|PvdaemonCoverageOff"
    equal: [site]
  - source_matchers: [alertname="PvdaemonPlantUnderproducing"]
    target_matchers:
      - alertname=~"PvdaemonSkillDropped|PvdaemonLastingBias|PvdaemonCoverageOff"
    equal: [site]
