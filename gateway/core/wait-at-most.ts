/** Waits until all of `work` has succeeded or failed, or until `timeout` milliseconds have passed. */
export async function waitAtMost(timeout: number, work: Iterable<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const timeIsUp = new Promise((resolve) => {
    timer = setTimeout(resolve, timeout);
  });
  await Promise.race([Promise.allSettled(work), timeIsUp]);
  clearTimeout(timer);
}
