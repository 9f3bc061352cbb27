import { allHandlersFinished, condition, defineUpdate, scheduleLocalActivity, setHandler } from '@temporalio/workflow';

export async function floor(activities) {
  let isDone = false;
  setHandler(defineUpdate('outcome'), () => condition(() => isDone));
  for (let count = 0; count < activities; count++)
    await scheduleLocalActivity('empty', [], { startToCloseTimeout: 10_000 });
  isDone = true;
  await condition(allHandlersFinished);
}
