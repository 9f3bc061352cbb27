# PostgreSQL's columns hold no longer ids.
limit.maxIDLength:
  - value: 255
# A person is waiting: pick up new tasks, and fire short retry timers, without delay.
history.transferProcessorMaxPollRPS:
  - value: 2000
history.timerProcessorMaxTimeShift:
  - value: 50ms
# Timers are then read more often than the default of 20 times a second, past which they stall for seconds.
history.timerProcessorMaxPollRPS:
  - value: 2000
