groups:
  - name: lfocp
    rules:
      - alert: LfocpAbsent
        expr: lfocp_loaded == 0 or up{job="lfocp"} == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: No manager of the cache answers on {{ $labels.instance }}.
          description: Read the log of lfocpd there, or run `lfocpctl doctor`.

      - alert: LfocpDegraded
        expr: max without (state) (lfocp_state{state=~"degraded|stood-down"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: lfocp cannot do its job on {{ $labels.instance }}.
          # As a label, a new reason would start the ten minutes again.
          description: >-
            {{ with printf "lfocp_reason_info{instance=%q}" $labels.instance | query }}{{ . | first | label "reason" }}{{ else }}`lfocpctl status` says why.{{ end }}

      - alert: LfocpUnmanagedPrograms
        expr: lfocp_unmanaged_programs{reason!="fault"} > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Busy programs are out of lfocp's reach on {{ $labels.instance }}.
          description: '{{ $value }} for the reason {{ $labels.reason }}. `lfocpctl status` gives the remedy.'

      # The averages bridge the moments in which a program sleeps or is measured afresh.
      - alert: LfocpLastingVictim
        expr: >-
          avg_over_time(lfocp_program_slowdown_ratio[10m]) > 1.5
          and avg_over_time(lfocp_program_busy[10m]) > 0.5
          and lfocp_program_busy
          unless ignoring (class, priority) lfocp_program_info{priority="batch"}
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: '{{ or $labels.name $labels.comm }} lacks cache on {{ $labels.instance }}.'
          description: >-
            It takes {{ $value | printf "%.1f" }} times as long as with the whole cache. Give it a
            higher priority, or move it or its aggressors.
