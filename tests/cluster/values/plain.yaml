# The windows are scaled down with the virtual server's cache.
parameters:
  window_instructions: 5000000
  sampling_window_instructions: 500000
  period_ms: 100
