/** What Temporal Cloud bills for a history. The local activities of one workflow task are one action together. */
export function cloudActions({ events }) {
  const billed = [
    'workflowExecutionStarted',
    'workflowExecutionUpdateAccepted',
    'workflowExecutionSignaled',
    'activityTaskScheduled',
    'timerStarted',
    'upsertWorkflowSearchAttributes',
  ];
  const localBatches = events.flatMap(({ markerRecordedEventAttributes: marker }) =>
    marker ? [String(marker.workflowTaskCompletedEventId)] : [],
  );
  return (
    events.filter((event) => billed.some((kind) => event[`${kind}EventAttributes`])).length + new Set(localBatches).size
  );
}
