# PostgreSQL's columns hold no longer ids.
limit.maxIDLength:
  - value: 255
# A person is waiting: pick up new tasks, and fire short retry timers, without delay.
history.transferProcessorMaxPollRPS:
  - value: 2000
history.timerProcessorMaxTimeShift:
  - value: 50ms
