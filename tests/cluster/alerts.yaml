# For `promtool test rules`.
rule_files: [../../packaging/helm/lfocp/files/alerts.yaml]

tests:
  - name: a node that stays degraded, with its reason, even if that changes
    input_series:
      - {series: 'lfocp_state{instance="a", state="degraded"}', values: 1x20}
      - {series: 'lfocp_reason_info{instance="a", reason="first"}', values: 1x7 stale}
      - {series: 'lfocp_reason_info{instance="a", reason="no CAT"}', values: _x8 1x12}
      - {series: 'lfocp_state{instance="brief", state="degraded"}', values: 1x5 0x2 1x12}
      - {series: 'lfocp_state{instance="sound", state="degraded"}', values: 0x20}
      - {series: 'lfocp_state{instance="sound", state="running"}', values: 1x20}
      - {series: 'lfocp_state{instance="b", state="stood-down"}', values: 1x20}
    alert_rule_test:
      - {alertname: LfocpDegraded, eval_time: 9m}
      - alertname: LfocpDegraded
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: lfocp cannot do its job on a., description: no CAT}
          - exp_labels: {instance: b, severity: warning}
            exp_annotations:
              summary: lfocp cannot do its job on b.
              description: "`lfocpctl status` says why."

  - name: no manager, or no answer
    input_series:
      - {series: 'lfocp_loaded{instance="a"}', values: 0x20}
      - {series: 'lfocp_loaded{instance="sound"}', values: 1x20}
      - {series: 'up{instance="b", job="lfocp"}', values: 0x20}
      - {series: 'up{instance="c", job="other"}', values: 0x20}
    alert_rule_test:
      - {alertname: LfocpAbsent, eval_time: 9m}
      - alertname: LfocpAbsent
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: No manager of the cache answers on a.
              description: &absent Read the log of lfocpd there, or run `lfocpctl doctor`.
          - exp_labels: {instance: b, job: lfocp, severity: warning}
            exp_annotations: {summary: No manager of the cache answers on b., description: *absent}

  - name: unmanaged programs, unless another alert tells of them
    input_series:
      - {series: 'lfocp_unmanaged_programs{instance="a", reason="control_group"}', values: 2x20}
      - {series: 'lfocp_unmanaged_programs{instance="a", reason="no_room"}', values: 0x20}
      - {series: 'lfocp_unmanaged_programs{instance="b", reason="fault"}', values: 9x20}
    alert_rule_test:
      - {alertname: LfocpUnmanagedPrograms, eval_time: 14m}
      - alertname: LfocpUnmanagedPrograms
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: a, reason: control_group, severity: warning}
            exp_annotations:
              summary: Busy programs are out of lfocp's reach on a.
              description: 2 for the reason control_group. `lfocpctl status` gives the remedy.

  - name: a lasting victim, through a gap, but none that is batch, idle, mild, relieved or gone
    input_series:
      - {series: 'lfocp_program_slowdown_ratio{instance="a", name="shop/web"}', values: 2x14 stale _ 2x30}
      - {series: 'lfocp_program_busy{instance="a", name="shop/web"}', values: 1x19 0 1x30}
      - {series: 'lfocp_program_info{instance="a", name="shop/web", class="sensitive"}', values: 1x50}
      - {series: 'lfocp_program_slowdown_ratio{instance="a", name="batch"}', values: 3x50}
      - {series: 'lfocp_program_busy{instance="a", name="batch"}', values: 1x50}
      - {series: 'lfocp_program_info{instance="a", name="batch", class="light", priority="batch"}', values: 1x50}
      - {series: 'lfocp_program_slowdown_ratio{instance="a", name="idle"}', values: 3x50}
      - {series: 'lfocp_program_busy{instance="a", name="idle"}', values: 0x50}
      - {series: 'lfocp_program_slowdown_ratio{instance="a", name="mild"}', values: 1.4x50}
      - {series: 'lfocp_program_busy{instance="a", name="mild"}', values: 1x50}
      - {series: 'lfocp_program_slowdown_ratio{instance="a", name="relieved"}', values: 2x20 1x30}
      - {series: 'lfocp_program_busy{instance="a", name="relieved"}', values: 1x50}
      - {series: 'lfocp_program_slowdown_ratio{instance="a", name="gone"}', values: 2x30 stale}
      - {series: 'lfocp_program_busy{instance="a", name="gone"}', values: 1x30 stale}
    alert_rule_test:
      - {alertname: LfocpLastingVictim, eval_time: 29m}
      - alertname: LfocpLastingVictim
        eval_time: 32m
        exp_alerts:
          - exp_labels: {instance: a, name: shop/web, severity: warning}
            exp_annotations:
              summary: shop/web lacks cache on a.
              description: >-
                It takes 2.0 times as long as with the whole cache. Give it a higher priority, or move it
                or its aggressors.
