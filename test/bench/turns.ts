import { setTimeout as sleep } from 'node:timers/promises';

export const TURN = 50;

/**
 * Lets `servers` run one at a time, each for a short turn, until `work` settles. A shared host changes speed from
 * one second to the next, and turns this short give each server the same share of its good and bad moments.
 * Gives the seconds for which each ran.
 */
export async function takeTurns(servers, work) {
  const awake = servers.map(() => 0);
  let isOver = false;
  const end = () => {
    isOver = true;
  };
  work.then(end, end);
  for (const { pid } of servers) process.kill(pid, 'SIGSTOP');
  for (let turn = 0; !isOver; turn++) {
    const index = turn % servers.length;
    const startedAt = performance.now();
    process.kill(servers[index].pid, 'SIGCONT');
    await sleep(TURN);
    process.kill(servers[index].pid, 'SIGSTOP');
    awake[index] += (performance.now() - startedAt) / 1000;
  }
  for (const { pid } of servers) process.kill(pid, 'SIGCONT');
  return awake;
}
