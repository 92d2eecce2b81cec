# Alert rules for a scrape job named line-signer. docs/monitoring.md describes the metrics.
groups:
  - name: line-signer
    rules:
      - alert: LineSignerDown
        expr: up{job="line-signer"} == 0 or absent(up{job="line-signer"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: >-
            A signer does not answer. While no replica does, a bot with `record` sends nothing, and any other stops when
            its maxOffline or its token ends.

      - alert: LineSignerAuditUnavailable
        expr: line_signer_audit_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The audit log cannot be written, so nothing is issued. /readyz gives the cause.

      - alert: LineSignerAuditDiskLow
        expr: line_signer_audit_free_bytes < 2^28 or predict_linear(line_signer_audit_free_bytes[6h], 86400) < 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The audit disk has under 256 MiB left, or fills within a day. Archive old files.

      - alert: LineSignerAuditMirrorDropping
        expr: increase(line_signer_output_dropped_lines_total{stream="stdout"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The log shipper has missed audit records. Copy them from the files.

      - alert: LineSignerKeyUnavailable
        expr: line_signer_key_available == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The key of {{ $labels.channel }} cannot be reached. Check the HSM.

      - alert: LineSignerFault
        # The other parts have alerts of their own.
        expr: line_signer_faults{part!~"audit|block|redis|restart"} > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The {{ $labels.part }} part of a signer has a fault. line-signer status gives the cause and the fix.

      - alert: LineSignerBlockAtRisk
        expr: line_signer_faults{part="block"} > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A block is in force, but signer.yaml or the signer's disk lacks it. line-signer status gives the fix.

      - alert: LineSignerRestartRequired
        expr: line_signer_restart_required == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: A changed setting waits for a restart.

      - alert: LineSignerExpiresSoon
        # Only in the last fifth of a lifetime, so that short-lived certificates that are renewed in time stay quiet.
        expr: >-
          (line_signer_expiry_seconds{kind="ca"} < 90 * 86400
            or line_signer_expiry_seconds{kind="server"} < 30 * 86400
            or line_signer_expiry_seconds{kind="client"} < 14 * 86400
            or line_signer_expiry_seconds{kind="crl"} < 3 * 86400)
          unless line_signer_expiry_seconds > line_signer_lifetime_seconds / 5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Renew the {{ $labels.kind }} {{ $labels.name }}.

      - alert: LineSignerClientRefused
        # A series begins at its first refusal, which increase() alone would miss.
        expr: >-
          increase(line_signer_refusals_total{code=~".*_not_allowed|token_exp_too_long|rate_limited"}[10m]) > 0
          or (line_signer_refusals_total{code=~".*_not_allowed|token_exp_too_long|rate_limited"}
            unless line_signer_refusals_total offset 10m)
        labels: { severity: warning }
        annotations:
          summary: A caller was refused with {{ $labels.code }}. It is misconfigured or broken into; search the audit log.

      - alert: LineSignerHandshakesFailing
        expr: sum by (instance) (rate(line_signer_tls_failures_total{reason!="CLOSED_BY_PEER"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: TLS handshakes keep failing. The audit log has reasons and addresses.

      - alert: LineSignerClockJumped
        expr: increase(line_signer_clock_jumps_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The wall clock jumped. Assertions and audit times depend on it.

      - alert: LineSignerRedisDown
        expr: line_signer_redis_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Each replica enforces the rate limits alone.

  # For the --ops listener of each gateway.
  - name: line-signer-gateway
    rules:
      - alert: LineSignerGatewayDown
        # In a job of another name, a gateway is known for a day by its metrics. The last part is for a job that has
        # lost all its targets. A pod that another has replaced raises nothing.
        expr: >-
          up{job="line-signer-gateway"} == 0
          or (up == 0 and on (job, instance) last_over_time(line_signer_gateway_signer_up[1d]))
          or (count by (job) (last_over_time(line_signer_gateway_signer_up[1d])) unless on (job) up)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A gateway of {{ $labels.job }} does not answer. Its bot may be stopped, and its other alerts cannot fire.

      - alert: LineSignerGatewayCallRefused
        expr: increase(line_signer_gateway_refusals_total{reason=~"not_allowed|bad_token|malformed|over_limit"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A gateway refused a call as {{ $labels.reason }}. The bot may be broken into; read the gateway's log.

      - alert: LineSignerGatewayMessageRefused
        expr: >-
          increase(line_signer_gateway_refusals_total{reason=~"link_not_allowed|not_approved|contact_not_allowed"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A gateway refused a message as {{ $labels.reason }}. It was a scam, or a customer has missed a message.

      - alert: LineSignerGatewayValidationRefused
        # A series begins at its first refusal, which increase() alone would miss.
        expr: >-
          increase(line_signer_gateway_validation_refusals_total[10m]) > 0
          or (line_signer_gateway_validation_refusals_total
            unless line_signer_gateway_validation_refusals_total offset 10m)
        labels: { severity: info }
        annotations:
          summary: A gateway refused a validate call as {{ $labels.reason }}. No customer has missed a message.

      - alert: LineSignerGatewayNotRecorded
        expr: >-
          increase(line_signer_gateway_refusals_total{reason="no_record"}[10m]) > 0
          or increase(line_signer_gateway_webhooks_total{verdict="no_record"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} dropped calls or webhooks, because no signer recorded them. Run line-signer status."

      - alert: LineSignerGatewayOnTrial
        expr: line_signer_gateway_trial == 1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: A gateway has a message rule on trial, which refuses nothing. End it with `client set NAME --no-trial`.

      - alert: LineSignerGatewayCutOff
        expr: line_signer_gateway_signer_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: >-
            A gateway reaches no signer, so no revocation reaches it. With `record` it sends nothing. Otherwise it stops
            when its maxOffline or its token ends.

      - alert: LineSignerGatewayChannelStopped
        expr: line_signer_gateway_ready{channel!=""} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A gateway can send nothing on {{ $labels.channel }}. /readyz?channel={{ $labels.channel }} gives the cause.

      - alert: LineSignerGatewayCertificateExpiresSoon
        expr: >-
          line_signer_gateway_expiry_seconds < 30 * 86400
          unless line_signer_gateway_expiry_seconds > line_signer_gateway_lifetime_seconds / 5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Renew the --tls-cert certificate of {{ $labels.instance }}. At its end, the bot can make no call.

      - alert: LineSignerGatewayRenewalFailing
        expr: increase(line_signer_gateway_renewal_failures_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A gateway gets no new token. Its messages give the cause.

      - alert: LineSignerGatewayWebhooksLate
        expr: increase(line_signer_gateway_late_webhooks_total[10m]) > 5
        labels: { severity: warning }
        annotations:
          summary: A bot answers webhooks after LINE has stopped waiting. It should answer first, and work after that.
