// Preloaded into a gateway, to answer questions about the process that /proc cannot.
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { queryObjects } from 'node:v8';

const Timeout = setTimeout(() => {}, 0).constructor;
const session = new Session();

const actions = {
  holdings() {
    // This collects garbage first, and unlike the list of active resources it sees unreferenced timers.
    const timers = queryObjects(Timeout, { format: 'count' });
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return { timers, heapMb: heapUsed / 2 ** 20, buffersMb: arrayBuffers / 2 ** 20 };
  },
  async startProfile() {
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.start');
  },
  async stopProfile(file) {
    writeFileSync(file, JSON.stringify((await session.post('Profiler.stop')).profile));
  },
};

process.on('message', async ({ probe, argument }) => {
  if (probe) process.send({ probed: probe, answer: await actions[probe](argument) });
});
